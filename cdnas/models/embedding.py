"""Running trunks over the training photos."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

import numpy as np

from cdnas.models.cache import FeatureCache
from cdnas.models.examples import Example, Progress, photos_of, silently
from cdnas.models.heads import Features
from cdnas.models.runtimes import Runtime, extract
from cdnas.settings import Settings


def embed(
    runtimes: Sequence[Runtime],
    examples: Sequence[Example],
    settings: Settings,
    detail: int,
    progress: Progress = silently,
    *,
    cached: bool = True,
) -> dict[str, Features]:
    """Each tap's features, one row per example."""
    caches = [FeatureCache(runtime, detail) for runtime in runtimes] if cached else []
    rows: dict[str, dict[str, Features]] = defaultdict(dict)
    missing = []
    for example in {example.digest: example for example in examples}.values():
        found = [features for cache in caches if (features := cache.get(example.digest))]
        if len(found) < len(runtimes):
            missing.append(example)
        for features in found:
            for tap, row in features.items():
                rows[tap][example.digest] = row

    photos, size = photos_of(missing, settings.images, detail), settings.models.batch_size
    for start in progress(range(0, len(missing), size), f"Embedding {len(missing)} photos") if missing else ():
        digests = [example.digest for example in missing[start : start + size]]
        features = extract(runtimes, list(islice(photos, size)))
        for cache in caches:
            cache.put(digests, features)
        for tap, block in features.items():
            rows[tap].update(zip(digests, block, strict=True))
    return {tap: np.stack([by_digest[example.digest] for example in examples]) for tap, by_digest in rows.items()}
