import re

from cdnas.messages import Assessment
from cdnas.reference.pages import messages_page
from cdnas.streams.topics import ensure_topics
from tests import synthetic


def test_the_subscriber_example_prints_only_newer_revisions(pipeline, capsys):
    first, last = synthetic.only(Assessment, synthetic.stream(1).run(crowd=False))
    ensure_topics(pipeline.broker)
    pipeline.send("assessments", *(each.encode() for each in (first, last, first, last)), key=first.key())

    example = re.search(r"(?s)```python\n(.*?)```", messages_page())[1]
    assert len(example.splitlines()) <= 10
    example = example.replace("9092", str(pipeline.kafka.port)).replace("5000", "2000")
    exec(example.replace("cdnas.assessments", pipeline.broker.topic("assessments")), {})
    assert capsys.readouterr().out == f"flood p0 {first.label} provisional\nflood p0 {last.label} final\n"
