import tracemalloc
from contextlib import closing
from pathlib import Path

from cdnas.messages import DeadLetter
from cdnas.settings import Settings
from cdnas.streams.batch import Batch
from cdnas.tables import BadRow, ManifestRow
from tests.reports.test_assessments import assessment


def test_the_highest_revision_wins_in_input_order():
    rows = [ManifestRow("b", Path("b"), event="flood"), BadRow("b", "flood", "no path"), ManifestRow("b", Path("b"))]
    with closing(Batch(rows, Settings())) as batch:
        batch.record(DeadLetter(event="default", id="b", reason="empty"))
        for revision in (1, 3, 2):
            batch.record(assessment(id="b", revision=revision))
        newest, bad_row, bad_photo = batch.results()
    assert (newest.revision, bad_row.reason, bad_photo.reason) == (3, "no path", "empty")


def test_results_are_not_kept_in_memory():
    def peak(count):
        tracemalloc.start()
        with closing(Batch((ManifestRow(str(n), Path("a"), event="flood") for n in range(count)), Settings())) as batch:
            for image in batch.images():
                batch.record(assessment(id=image.id))
            assert sum(result.status == "final" for result in batch.results()) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2300) - peak(300) < 2000 * len(assessment().encode()) / 4
