"""Sending queries to a Label Studio project, and bringing its annotations back as answers."""

from cdnas.platforms.label_studio.api import LabelStudio
from cdnas.platforms.label_studio.connector import Connector
from cdnas.platforms.label_studio.polling import poll
from cdnas.platforms.label_studio.project import prepare_project

__all__ = ["Connector", "LabelStudio", "poll", "prepare_project"]
