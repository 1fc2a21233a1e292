"""A pipeline on Kafka. Which queries are open is worked out from the query and answer topics."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

from kafka import KafkaConsumer
from kafka.errors import KafkaError

from cdnas.messages import DEFAULT_POOL, Answer, CrowdQuery, InvalidMessageError
from cdnas.settings import Settings
from cdnas.streams.broker import Broker, BrokerError
from cdnas.streams.clients import consumer, records_so_far
from cdnas.streams.publisher import publisher
from cdnas.streams.topics import ANSWERS

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Heard:
    answer: Answer
    at: float

    def counts_for(self, query: CrowdQuery) -> bool:
        answer = self.answer
        if answer.worker in query.exclude_workers:
            return False
        if answer.query_id == query.query_id:
            return True
        is_later = query.asked_at is None or self.at >= query.asked_at.timestamp()
        return is_later and (answer.pool is None or query.pool in (answer.pool, DEFAULT_POOL))


class KafkaPipeline:
    """Keeps no offsets: it reads both topics from their start, and holds only what is within its deadline."""

    def __init__(self, broker: Broker, queries: KafkaConsumer, answers: KafkaConsumer) -> None:
        self._broker, self._query_reader, self._answer_reader = broker, queries, answers
        self._queries: dict[str, CrowdQuery] = {}
        self._heard: defaultdict[tuple[str, str], list[_Heard]] = defaultdict(list)

    def open_queries(self) -> list[CrowdQuery]:
        try:
            self._read_queries()
            self._read_answers()
        except KafkaError as error:
            raise BrokerError(f"Kafka at {self._broker} failed: {error}") from None
        return [rest for query in self._queries.values() if (rest := self._unanswered_part(query))]

    def send(self, answers: Sequence[Answer]) -> None:
        with publisher(self._broker) as sender:
            for answer in answers:
                sender.send_answer(answer)
        if sender.failures:
            raise BrokerError(f"{len(sender.failures):,} answers were not sent: {sender.failures[0][1]}")

    def _read_queries(self) -> None:
        now = datetime.now(UTC)
        self._queries = {name: query for name, query in self._queries.items() if query.deadline > now}
        for record in records_so_far(self._query_reader):
            try:
                query = CrowdQuery.parse(record.value or b"")
            except InvalidMessageError as error:
                _log.warning(f"skipped offset {record.offset} of {record.topic}: {error}")
                continue
            if query.deadline > now:
                self._queries[query.query_id] = query

    def _read_answers(self) -> None:
        asked = {(query.event, query.id) for query in self._queries.values()}
        for photo in self._heard.keys() - asked:
            del self._heard[photo]
        for record in records_so_far(self._answer_reader):
            try:
                answer = Answer.parse(record.value or b"")
            except InvalidMessageError:
                continue  # The worker makes a dead letter of it.
            if (answer.event, answer.id) in asked:
                self._heard[answer.event, answer.id].append(_Heard(answer, record.timestamp / 1000))

    def _unanswered_part(self, query: CrowdQuery) -> CrowdQuery | None:
        voters = [each.answer.worker for each in self._heard.get((query.event, query.id), []) if each.counts_for(query)]
        named = sorted({worker for worker in voters if worker is not None})
        wanted = query.votes_wanted - len(named) - voters.count(None)
        rest = {"votes_wanted": wanted, "exclude_workers": [*query.exclude_workers, *named]}
        return query.model_copy(update=rest) if wanted > 0 else None


@contextmanager
def kafka_pipeline(url: str, settings: Settings) -> Iterator[KafkaPipeline]:
    broker = Broker.at(url, settings)
    with consumer(broker, CrowdQuery.TOPIC) as queries, consumer(broker, ANSWERS) as answers:
        yield KafkaPipeline(broker, queries, answers)
