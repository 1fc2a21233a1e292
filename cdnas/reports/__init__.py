"""Assessments in the formats that other programs read."""

from cdnas.reports.assessments import FORMATS, Format, Rejection, Result, format_of
from cdnas.reports.files import replacing

__all__ = ["FORMATS", "Format", "Rejection", "Result", "format_of", "replacing"]
