"""`python -m cdnas.reference`, run at the top of the repository, rewrites the generated files."""

import sys
from pathlib import Path

from cdnas.reference import generated_files
from cdnas.reports import replacing


def main() -> None:
    if not Path("cdnas/reference").is_dir():
        sys.exit("error: run this at the top of the cdnas repository")
    files = {Path(name): text for name, text in generated_files().items()}
    for stale in set(Path("docs/schemas").glob("*.json")) - files.keys():
        stale.unlink()
        print(f"removed {stale}")
    for path, text in files.items():
        if not path.exists() or path.read_bytes() != text.encode():
            with replacing(path) as file:
                file.write(text)
            print(f"wrote {path}")


if __name__ == "__main__":
    main()
