"""All settings in one object."""

from cdnas.settings.event import EventSettings
from cdnas.settings.scoring import ScoringSettings
from cdnas.settings.streams import StreamSettings
from cdnas.settings.web import ServiceSettings


class Settings(ServiceSettings, StreamSettings, ScoringSettings, EventSettings):
    """Every section of the config file."""

    def for_event(self) -> EventSettings:
        """The part that shapes an event's results."""
        return EventSettings(**{name: getattr(self, name) for name in EventSettings.model_fields})
