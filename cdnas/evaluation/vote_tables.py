"""The streaming fusion on a table of votes, with any classes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cdnas.crowd.recorded import RecordedCrowd
from cdnas.errors import CdnasError, shorten
from cdnas.labels import UNSURE
from cdnas.messages import DEFAULT_EVENT, Assessment, Committee, DeadLetter, EventStatus, Scored, Voted
from cdnas.settings import EventSettings
from cdnas.streams.embedded import run_stream
from cdnas.tables import ScoreTable, VoteRow

MAX_CLASSES = 200


class TableFusion:
    """One pass over the tasks, in the order of the first score table, then of their first vote."""

    def __init__(self, votes: Sequence[VoteRow], scores: Sequence[ScoreTable] = ()) -> None:
        self.classes = _classes(votes, scores)
        spelling = {name.lower(): name for name in self.classes} | {name: name for name in self.classes}
        self._votes: dict[str, list[VoteRow]] = defaultdict(list)
        events: dict[str, str | None] = {}
        for vote in votes:
            label = spelling.get(vote.label) or spelling.get(vote.label.lower(), UNSURE)
            self._votes[vote.task].append(VoteRow(vote.task, vote.worker, label, vote.pool))
            if events.setdefault(vote.task, vote.event) != vote.event:
                raise CdnasError(f"task {shorten(vote.task)} is in two events; fuse each event's votes on their own")
        self._scores = scores
        self._columns = [[table.classes.index(name) for name in self.classes] for table in scores]
        self._committee = Committee(model="scores", candidates=[str(number + 1) for number in range(len(scores))])
        self.tasks = list(dict.fromkeys([*(task for table in scores for task in table.probabilities), *self._votes]))
        self.votes_used = 0
        self.status: EventStatus | None = None
        self.refusals: list[DeadLetter] = []

    def run(self, settings: EventSettings, budgeted: bool = False) -> dict[str, tuple[str, float]]:
        """Each task's label and confidence. If `budgeted`, the fusion sees only the votes that it asks for."""
        if len(self.classes) == 1:
            self.votes_used = sum(map(len, self._votes.values()))
            return dict.fromkeys(self.tasks, (self.classes[0], 1.0))
        crowd = RecordedCrowd(vote for votes in self._votes.values() for vote in votes) if budgeted else None
        results = {}
        for output in run_stream(self._entries(with_votes=not budgeted), settings, crowd, labels=self.classes):
            if isinstance(output, Assessment):
                results[output.id] = output.label, output.confidence
            elif isinstance(output, EventStatus):
                self.status, self.votes_used = output, output.crowd.votes_received
            elif isinstance(output, DeadLetter):
                self.refusals.append(output)
        return results

    def _entries(self, with_votes: bool) -> Iterator[Scored | Voted]:
        for task in self.tasks:
            rows = self._probabilities(task)
            yield Scored(event=DEFAULT_EVENT, id=task, committee=self._committee if rows else None, probabilities=rows)
            for vote in self._votes.get(task, []) if with_votes else []:
                yield Voted(event=DEFAULT_EVENT, id=task, worker=vote.worker, label=vote.label, pool=vote.pool)

    def _probabilities(self, task: str) -> list[list[float]]:
        """A network that has no row for a task, while another has, holds every class equally likely."""
        rows = [table.probabilities.get(task) for table in self._scores]
        if not any(rows):
            return []
        return [[row[at] if row else 1.0 for at in columns] for row, columns in zip(rows, self._columns, strict=True)]


def _classes(votes: Sequence[VoteRow], scores: Sequence[ScoreTable]) -> list[str]:
    voted = sorted({vote.label for vote in votes if vote.label.lower() != UNSURE})
    classes = scores[0].classes if scores else voted
    if not classes:
        raise CdnasError("there is no vote to fuse")
    if len(classes) > MAX_CLASSES:
        raise CdnasError(f"{len(classes):,} classes are over the limit of {MAX_CLASSES}; check the label column")
    for number, table in enumerate(scores[1:], start=2):
        if set(table.classes) != set(classes):
            raise CdnasError(
                f"score table {number} has the classes {', '.join(table.classes)}, "
                f"but the first has {', '.join(classes)}"
            )
    known = {name.lower() for name in classes}
    if unknown := [label for label in voted if label.lower() not in known]:
        raise CdnasError(f"the vote {shorten(unknown[0])} is not a class of the score tables: {', '.join(classes)}")
    return classes
