"""Prometheus metrics, fed alike by every driver."""

from cdnas.streams.metrics.pipeline import CONTENT_TYPE, Metrics, Stage

__all__ = ["CONTENT_TYPE", "Metrics", "Stage"]
