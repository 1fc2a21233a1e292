"""One worker process, from start-up to a clean exit."""

import asyncio
import logging
import signal
import threading
from collections.abc import Collection
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from aiohttp import web
from threadpoolctl import threadpool_limits

from cdnas.streams.broker import Broker
from cdnas.streams.heaps import share_heaps
from cdnas.streams.metrics import Metrics
from cdnas.streams.topics import ensure_topics, has_transactions
from cdnas.streams.worker.feed import Feed
from cdnas.streams.worker.group import Member
from cdnas.streams.worker.health import Health
from cdnas.streams.worker.intake import Score
from cdnas.streams.worker.roles import add_fusing_agents, add_scoring_agent
from cdnas.web.app import listening
from cdnas.web.kafka import WebRole

_DRAIN_TIMEOUT_S = 60
_LEAVE_TIMEOUT_S = 10

_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, broker: Broker, roles: Collection[str], state: Path) -> None:
        self._broker, self._roles, self._state = broker, roles, state
        self._members: list[Member] = []
        self._feeds: list[Feed] = []
        self._metrics = Metrics()
        self._health = Health(broker, self._feeds, self._metrics)

    async def run(self, address: tuple[str, int] | None) -> None:
        """Work until SIGTERM or SIGINT, then drain. A failure that is not a message's or Kafka's is raised."""
        share_heaps()
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with AsyncExitStack() as cleanup:
            if address:
                await self._serve(*address, cleanup)
            cleanup.push_async_callback(self._shut_down)
            tasks = [asyncio.create_task(job) for job in (self._start(), self._health.watch_broker())]
            for task in tasks:
                cleanup.callback(task.cancel)
            was_ready = False
            while not stop.is_set():
                await self._raise_any_failure(tasks)
                ready = not self._health.reasons_not_ready()
                if ready and not was_ready:
                    _log.info("ready: %s on %s", ", ".join(self._roles), self._broker)
                was_ready = ready
                await asyncio.sleep(0.2)

    async def _serve(self, host: str, port: int, cleanup: AsyncExitStack) -> None:
        app = web.Application()
        if "web" in self._roles:
            self._health.web = WebRole(self._broker, self._state, host)
            app = self._health.web.app
        app.add_routes(self._health.routes())
        _log.info("listening on %s", await cleanup.enter_async_context(listening(app, host, port)))

    async def _start(self) -> None:
        # Sums must not depend on the number of cores, or a replay on another machine could differ in the last digit.
        threadpool_limits(1, user_api="blas")
        await asyncio.to_thread(ensure_topics, self._broker)
        await asyncio.gather(self._start_fusing(), self._start_scoring())
        self._health.phase = "running"
        if self._health.web:
            await self._health.web.run()

    async def _start_scoring(self) -> None:
        if "score" in self._roles:
            scorer = await asyncio.to_thread(self._load_scorer)
            member = Member(self._broker, "score", self._state, self._metrics)
            await self._join(member, add_scoring_agent(member, scorer))

    def _load_scorer(self) -> Score:
        from cdnas.models.scorer import Scorer  # Only this role loads torch.

        return Scorer(self._broker.settings).score

    async def _start_fusing(self) -> None:
        if "fuse" in self._roles:
            fenced = await asyncio.to_thread(has_transactions, self._broker)
            if not fenced:
                _log.warning(
                    "Kafka has fewer brokers than its transaction.state.log.replication.factor, so outputs are not "
                    "fenced; lower that setting before running a second fusing worker"
                )
            member = Member(self._broker, "fuse", self._state, self._metrics)
            await self._join(member, add_fusing_agents(member, fenced))

    async def _join(self, member: Member, feeds: list[Feed]) -> None:
        self._members.append(member)
        self._feeds += feeds
        await member.start()

    async def _raise_any_failure(self, tasks: list[asyncio.Task[None]]) -> None:
        for task in tasks:
            if task.done():
                task.result()
        for feed in self._feeds:
            if feed.failure:
                raise feed.failure
        for member in self._members:
            await member.check()

    async def _shut_down(self) -> None:
        self._health.phase = "stopping"
        _log.info("draining")
        try:
            await asyncio.wait_for(asyncio.gather(*(feed.drain() for feed in self._feeds)), _DRAIN_TIMEOUT_S)
        except TimeoutError:
            _log.warning("gave up draining after %d s; the unfinished messages stay in Kafka", _DRAIN_TIMEOUT_S)
        # Nothing that the libraries report from here on affects a message.
        logging.getLogger().setLevel(logging.CRITICAL)
        threading.excepthook = lambda _: None  # While Kafka is down, aiokafka's close raises in Faust's thread.
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(member.stop() for member in self._members)), _LEAVE_TIMEOUT_S)
