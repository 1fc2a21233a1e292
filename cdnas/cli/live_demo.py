"""`cdnas demo --serve`"""

import asyncio
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

from cdnas.cli.options import stdout
from cdnas.cli.serve_options import LOOPBACK
from cdnas.demo.live import ending_now, play
from cdnas.messages import DEFAULT_EVENT
from cdnas.settings import Settings, changed
from cdnas.streams.batch import Batch
from cdnas.streams.embedded import Crowd
from cdnas.tables import BadRow, ManifestRow
from cdnas.web.embedded import Service, serving


def serve_demo(
    rows: Sequence[ManifestRow | BadRow], settings: Settings, crowd: Crowd | None, port: int, drawn: bool
) -> None:
    """Until Ctrl-C. Nothing is kept, so that each run starts afresh."""
    event = rows[0].event or DEFAULT_EVENT
    if drawn:
        rows = ending_now([row for row in rows if isinstance(row, ManifestRow)])

    async def show(service: Service) -> None:
        stdout.print(f"\nWatch the console:     {service.url}/console?{urlencode({'event': event})}")
        stdout.print(f"Label photos yourself: {service.url}/label\n\nLoading the networks. Ctrl-C stops.")
        await play(service.site, batch.images(), crowd)
        stdout.print("Every photo is assessed. The pages stay up, and you can drop photos of your own on the console.")
        await asyncio.Event().wait()

    async def run(state: Path) -> None:
        async with serving(changed(settings, {"web.alert_status": "Exercise"}), state, LOOPBACK, port) as service:
            jobs = [asyncio.create_task(job) for job in (service.until_stopped(), show(service))]
            await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            for job in jobs:
                if not job.cancel():
                    job.result()

    with TemporaryDirectory(prefix="cdnas-demo-") as state, closing(Batch(rows, settings)) as batch:
        asyncio.run(run(Path(state)))
