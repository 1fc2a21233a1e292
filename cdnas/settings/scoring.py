"""Settings of the scoring stage."""

from pathlib import Path

from cdnas.settings.section import Section


class ModelSettings(Section):
    """The networks."""

    path: Path | None = None
    """A model folder from `cdnas train`. By default, the starter committee."""
    device: str = "auto"
    """`auto` uses CUDA with half precision when there is a GPU, else the CPU."""
    runtime: str = "auto"
    """What runs the trunks."""


class ScoringSettings(Section):
    models: ModelSettings = ModelSettings()
