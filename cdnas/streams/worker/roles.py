"""The Faust app of each role. Each is its own consumer group, so adding a scorer never moves an event."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from cdnas.streams.topics import ANSWERS, CONTROL, IMAGES, LOG, SNAPSHOTS
from cdnas.streams.worker.feed import Feed
from cdnas.streams.worker.fusing import Fusing
from cdnas.streams.worker.group import Member
from cdnas.streams.worker.intake import OVERLAPPING_BATCHES, Intake, Score, relay_messages, score_images

_CHEAP_BATCH = 200


def add_scoring_agent(member: Member, score: Score) -> list[Feed]:
    settings = member.cluster.settings.worker
    scoring = partial(
        Intake, member, "score", partial(score_images, score), ThreadPoolExecutor(OVERLAPPING_BATCHES, "cdnas-score")
    )
    return [Feed(member, "score", [IMAGES], scoring, settings.batch_size, settings.batch_wait_s)]


def add_fusing_agents(member: Member, fenced: bool) -> list[Feed]:
    relay = partial(relay_messages, member.cluster)
    relaying = partial(Intake, member, "relay", relay, ThreadPoolExecutor(1, "cdnas-relay"))
    fusing = partial(Fusing, member, member.bytes_table(SNAPSHOTS), fenced)
    return [
        Feed(member, "relay", [ANSWERS, CONTROL], relaying, _CHEAP_BATCH),
        Feed(member, "fuse", [LOG], fusing, _CHEAP_BATCH),
    ]
