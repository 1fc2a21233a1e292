"""Running the connector for as long as it is wanted."""

import logging
import time
from collections.abc import Iterator

from cdnas.errors import CdnasError
from cdnas.platforms.label_studio.connector import Connector, Progress

_LONGEST_WAIT_S = 60
_log = logging.getLogger(__name__)


def poll(connector: Connector, interval_s: float) -> Iterator[Progress]:
    """A failure of the first step is raised, as it is likely a mistake. Later ones are outages, and are waited out."""
    yield connector.step()
    wait_s = interval_s
    while True:
        time.sleep(wait_s)
        try:
            progress = connector.step()
        except CdnasError as error:
            wait_s = max(interval_s, min(2 * wait_s, _LONGEST_WAIT_S))
            _log.warning(f"{error}; trying again in {wait_s:g} s")
        else:
            wait_s = interval_s
            yield progress
