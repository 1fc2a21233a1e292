"""What the handling of one log entry works on, and the moves that every kind of entry shares."""

from dataclasses import dataclass, field

from cdnas.assessor import reporting
from cdnas.assessor.areas import Mark, mark_of
from cdnas.assessor.state import EventState, Photo
from cdnas.errors import shorten
from cdnas.messages import Assessment, Corrected, DeadLetter, LogEntry, Output, Voted
from cdnas.settings import EventSettings


@dataclass
class Step:
    state: EventState
    settings: EventSettings
    outputs: list[Output] = field(default_factory=list)

    def touch(self) -> None:
        """Something happened: the event is not idle, and its status is out of date."""
        self.state.active_at, self.state.closed = self.state.now, False
        self.state.unreported += 1

    def publish(self, photo: Photo) -> None:
        """Put out the photo's next revision, under the candidate that is selected at this moment."""
        state = self.state
        selected = state.fusion.selected(photo.item.model, self.settings.fusion)
        if photo.item.model == state.model and selected != state.architecture:
            state.switches += state.architecture is not None
            state.architecture = selected
        photo.revision += 1
        photo.verdict = reporting.verdict(state, photo, selected, self.settings)
        assessment = reporting.assessment(state, photo, self.settings)
        self.outputs.append(assessment)
        photo.mark = self.recount(photo.mark, assessment)
        for name in photo.reposts:
            self.publish_repost(photo, name, assessment)

    def publish_repost(self, photo: Photo, name: str, original: Assessment) -> None:
        repost = photo.reposts[name]
        repost.revision += 1
        self.outputs.append(reporting.repost_assessment(original, name, repost))

    def recount(self, old: Mark | None, assessment: Assessment) -> Mark | None:
        """Bring the photo's area up to date, and return how the photo is counted now."""
        new = mark_of(assessment, self.settings.alerts)
        if old != new:
            now = reporting.moment(self.state.now)
            self.outputs += self.state.areas.recount(old, new, assessment, now, self.settings.alerts)
        return new

    def refuse(self, entry: LogEntry, code: str, reason: str) -> None:
        letter = DeadLetter(reason=reason, code=code, event=entry.event, id=getattr(entry, "id", None))
        self.outputs.append(letter.read_from(entry.origin))

    def refuse_unknown(self, entry: Voted | Corrected) -> None:
        self.refuse(entry, "unknown_image", f"event {shorten(entry.event)} has no photo {shorten(entry.id)}")
