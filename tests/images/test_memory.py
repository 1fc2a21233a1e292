import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cdnas.images import UnusableImageError, decode
from cdnas.images.memory import MemoryBudget
from cdnas.settings.scoring import ImageSettings
from tests.images.pictures import saved, scene


def test_shares_stay_within_the_budget_and_an_oversized_one_runs_alone():
    budget, running, seen = MemoryBudget(10), [], []

    def use(wanted):
        with budget.share(wanted):
            running.append(wanted)
            time.sleep(0.002)
            seen.append(list(running))
            running.remove(wanted)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(use, [3, 4, 25, 1, 6] * 10))
    assert all(sum(together) <= 10 or together == [25] for together in seen)


def test_small_shares_run_together():
    budget, both = MemoryBudget(10), threading.Barrier(2, timeout=10)

    def use(wanted):
        with budget.share(wanted):
            return both.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(use, [5, 5])) == [0, 1]


def test_a_webp_may_have_half_the_pixels_of_other_formats():
    picture, limits = scene(0, (100, 100)), ImageSettings(max_pixels=15_000)
    assert decode(saved(picture, "PNG"), limits).picture.size == (100, 100)
    with pytest.raises(UnusableImageError, match="a WebP may have half"):
        decode(saved(picture, "WEBP"), limits)
