"""The scoring stage: image messages in, every candidate's probabilities out."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from cdnas.fusion.embedding import pack
from cdnas.images import Photo, PhotoReader
from cdnas.images.fingerprint import fingerprint
from cdnas.messages import Committee, DeadLetter, Image, Scored
from cdnas.models.folder import RELEVANCE, STARTER, Model, detail_for
from cdnas.models.heads import Features
from cdnas.models.runtimes import extract, start_runtime
from cdnas.models.trunks import stored_trunk
from cdnas.settings import Settings

_DECIMALS = 5


class Scorer:
    """Holds no state between photos. A bad photo becomes a dead letter; any other failure raises.

    With `trust_paths`, an image's `path` may be any file. Otherwise it must lie under `images.root`.
    """

    def __init__(self, settings: Settings, *, trust_paths: bool = False) -> None:
        folder = (settings.models.path or STARTER).expanduser()
        self._model = Model.load(folder)
        self.committee: Committee = self._model.committee()
        trunks = self._model.index.trunks
        self._runtimes = [start_runtime(stored_trunk(spec, folder), settings.models) for spec in trunks]
        self._reader = PhotoReader(settings.images, trust_paths=trust_paths, detail=detail_for(trunks))
        self._batch_size = settings.models.batch_size
        self._one_batch_at_a_time = threading.Lock()

    def score(self, images: Sequence[Image]) -> list[Scored | DeadLetter]:
        """One result per image, in order."""
        return list(self.stream(images))

    def stream(self, images: Iterable[Image]) -> Iterator[Scored | DeadLetter]:
        """One result per image, in order. It reads a few batches ahead, so `images` should not block."""
        outcomes = self._reader.stream(images)
        while batch := list(islice(outcomes, self._batch_size)):
            scored = iter(self._score([(image, photo) for image, photo in batch if isinstance(photo, Photo)]))
            for _, outcome in batch:
                yield next(scored) if isinstance(outcome, Photo) else outcome

    def _score(self, batch: Sequence[tuple[Image, Photo]]) -> list[Scored]:
        if not batch:
            return []
        with self._one_batch_at_a_time:
            features = extract(self._runtimes, [photo for _, photo in batch])
        return apply_heads(self._model, self.committee, batch, features)


def apply_heads(
    model: Model, committee: Committee, batch: Sequence[tuple[Image, Photo]], features: Mapping[str, Features]
) -> list[Scored]:
    """The log entries of photos whose trunk features are known."""
    heads = [(model.heads[name], features[name]) for name in committee.candidates]
    probabilities = np.stack([head.probabilities(block) for head, block in heads], axis=1).round(_DECIMALS)
    embeddings = pack([head.standardize(block) for head, block in heads])
    relevances = [None] * len(batch)
    if tap := model.index.relevance:
        relevances = model.heads[RELEVANCE].probabilities(features[tap.name])[:, 1].round(_DECIMALS).tolist()
    entries = []
    for (image, photo), rows, embedding, relevance in zip(batch, probabilities, embeddings, relevances, strict=True):
        lat, lon = photo.position if image.lat is None and photo.position else (image.lat, image.lon)
        entries.append(
            Scored(
                event=image.event,
                id=image.id,
                committee=committee,
                probabilities=rows.tolist(),
                embedding=embedding,
                fingerprint=fingerprint(photo.picture),
                relevance=relevance,
                thumbnail=photo.thumbnail(),
                posted_at=image.posted_at,
                lat=lat,
                lon=lon,
            )
        )
    return entries
