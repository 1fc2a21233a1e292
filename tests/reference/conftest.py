from tests.kafka.fixtures import kafka, pipeline

__all__ = ["kafka", "pipeline"]
