"""The cost of the fusion, against scoring and against refitting a batch model. All times are CPU time."""

import time
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.crowds import simulated_votes
from benchmarks.real_votes import CROWD
from benchmarks.speed_common import EVENT, SETTINGS, Bench, Row, images_of
from cdnas.crowd.recorded import RecordedCrowd
from cdnas.evaluation.vote_tables import TableFusion
from cdnas.streams.embedded import run_stream
from cdnas.tables import read_votes


def fusion(bench: Bench) -> Iterator[Row]:
    scorer, start = bench.scorer, time.process_time()
    entries = scorer.score(images_of(bench.rows))
    scoring = (time.process_time() - start) / len(entries)
    # Positions switch on the summaries and alerts by area.
    entries = [entry.model_copy(update={"lat": 10 + n % 25 / 50, "lon": 76.0}) for n, entry in enumerate(entries)]
    crowd = RecordedCrowd(replace(vote, event=EVENT) for vote in simulated_votes(0))
    start = time.process_time()
    for _ in run_stream(entries, SETTINGS.for_event(), crowd):
        pass
    fusing = (time.process_time() - start) / len(entries)
    detail = f"{1000 * fusing:.2f} and {1000 * scoring:.1f} ms; {1 / fusing:,.0f} photos a second on one core"
    yield Row("Fusion with everything on, against scoring", detail, fusing / scoring, "≤ 0.05")


def votes(bench: Bench) -> Iterator[Row]:
    import pandas
    from crowdkit.aggregation import DawidSkene

    recorded = read_votes(CROWD / "cifar10h" / "votes.csv")
    tasks = list(dict.fromkeys(vote.task for vote in recorded))
    streamed = set(tasks[: 2 * len(bench.rows)])
    frame = pandas.DataFrame([(v.task, v.worker, v.label) for v in recorded], columns=["task", "worker", "label"])
    start = time.process_time()
    DawidSkene(n_iter=100).fit_predict(frame.astype(object))
    refit = time.process_time() - start
    stream, start = TableFusion([vote for vote in recorded if vote.task in streamed]), time.process_time()
    stream.run(SETTINGS.for_event())
    absorb = (time.process_time() - start) / len(streamed)
    detail = f"{refit:.2f} s for {len(tasks):,} tasks, and {1000 * absorb:.2f} ms"
    yield Row("Refitting Dawid-Skene, against absorbing a task's seven votes", detail, refit / absorb, "≥ 100")
