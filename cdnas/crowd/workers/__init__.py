"""Worker selection with training (Sun et al., 2024): who should be asked."""

from cdnas.crowd.workers.rounds import Course, Experience, GoldAnswer, Standing, standing

__all__ = ["Course", "Experience", "GoldAnswer", "Standing", "standing"]
