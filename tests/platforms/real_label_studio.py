"""Label Studio from PyPI, in an environment of its own, on loopback and reporting to nobody."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.kafka.fixtures import wait_until
from tests.support import free_port, unavailable

VERSION = "1.23.2"
HOME = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cdnas" / "label-studio"
TOKENS = {name: f"{name}-legacy-token" for name in ("owner", "ana", "ben")}
_QUIET = {
    "COLLECT_ANALYTICS": "false",
    "LATEST_VERSION_CHECK": "false",
    "SENTRY_DSN": "",
    "FRONTEND_SENTRY_DSN": "",
    "FEATURE_FLAGS_OFFLINE": "true",
}
_SET_UP = f"""
from label_studio.server import _apply_database_migrations, _setup_env
_setup_env()
_apply_database_migrations()
from organizations.models import Organization
from rest_framework.authtoken.models import Token
from users.models import User
team = None
for name, token in {TOKENS!r}.items():
    user = User.objects.create_user(email=name + "@example.org", password=token)
    Token.objects.filter(user=user).update(key=token)
    team = team or Organization.create_organization(created_by=user, title="Test", legacy_api_tokens_enabled=True)
    team.add_user(user)
    user.active_organization = team
    user.save()
"""
# As `label-studio start`, but an access token lasts two seconds rather than five minutes.
_SERVE = """
import datetime, sys
from label_studio.server import _app_run, _setup_env
_setup_env()
from rest_framework_simplejwt.tokens import AccessToken
AccessToken.lifetime = datetime.timedelta(seconds=2)
_app_run("127.0.0.1", sys.argv[1])
"""


def _environment(data):
    settings = _QUIET | {"BASE_DATA_DIR": str(data)}
    return os.environ | {f"LABEL_STUDIO_{name}": value for name, value in settings.items()}


def _migrated_data():
    """Installs and migrates on first use, which takes minutes."""
    python, data, draft = HOME / "bin/python", HOME / f"data-{VERSION}", HOME / "data-draft"
    if data.is_dir():
        return data
    if not list(HOME.glob(f"lib/*/site-packages/label_studio-{VERSION}.dist-info")):
        subprocess.run([sys.executable, "-m", "venv", "--clear", HOME], check=True)
        install = subprocess.run([python, "-m", "pip", "install", f"label-studio=={VERSION}"], capture_output=True)
        if install.returncode:
            shutil.rmtree(HOME)
            unavailable(f"Label Studio cannot be installed here: {install.stderr.decode()[-300:]}")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    subprocess.run([python, "-c", _SET_UP], env=_environment(draft), cwd=draft, check=True)
    return draft.rename(data)


@contextmanager
def running_label_studio(folder):
    """Yields its address. It has the users of `TOKENS`, and no project."""
    data, port, log = shutil.copytree(_migrated_data(), folder / "data"), free_port(), folder / "label-studio.log"
    with log.open("w") as file:
        command = [HOME / "bin/python", "-c", _SERVE, str(port)]
        process = subprocess.Popen(command, env=_environment(data), cwd=data, stdout=file, stderr=file)

    def listening():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(listening, "Label Studio to listen", timeout=300)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
