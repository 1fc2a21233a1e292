"""Running trunks over the training photos."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cdnas.images import decode
from cdnas.models.cache import FeatureCache
from cdnas.models.examples import Example, Progress, map_files, silently
from cdnas.models.heads import Features
from cdnas.models.runtimes import Runtime, extract, thread_count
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

    def features_of(file: bytes) -> dict[str, Features]:
        return extract(runtimes, decode(file, settings.images, detail))

    results = map_files(features_of, missing, settings.images, thread_count(settings.models, runtimes))
    for example in progress(missing, f"Embedding {len(missing)} photos") if missing else ():
        features = next(results)
        for cache in caches:
            cache.put(example.digest, features)
        for tap, [row] in features.items():
            rows[tap][example.digest] = row
    return {tap: np.stack([by_digest[example.digest] for example in examples]) for tap, by_digest in rows.items()}
