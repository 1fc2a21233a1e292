from tests.kafka.fixtures import kafka, pipeline
from tests.web.fixtures import serve

__all__ = ["kafka", "pipeline", "serve"]
