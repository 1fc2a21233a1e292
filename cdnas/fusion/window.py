"""The AI-crowd fusion window (AFW): the most recent images, over which every estimate is updated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cdnas.fusion.adaptation import NetworkPath
from cdnas.fusion.arrays import Floats, normalized
from cdnas.fusion.items import Item, Vote
from cdnas.fusion.people import People
from cdnas.fusion.selection import Candidates
from cdnas.messages import Committee
from cdnas.settings.event import FusionSettings

# During a rollout, scorers with the old and the new model write to one log.
MAX_MODELS = 2
CLASS_PRIOR_STRENGTH = 10.0
CLASS_PRIOR_MEMORY = 200
# After this many images the estimates move slowly, and sweeps, which are a third of the cost, can be rarer.
SETTLED_AFTER, SETTLED_STRIDE = 400, 3
ANSWERS_PER_ARRIVAL = 4


@dataclass
class Fusion:
    """Everything that is learned about one event. The window itself is passed in, oldest image first."""

    people: People
    class_counts: Floats
    """The fading sum of the posteriors of the images that have left the window."""
    class_prior: Floats
    models: dict[str, Candidates] = field(default_factory=dict)
    retired: int = 0
    arrivals: int = 0
    """Images since the last sweep."""
    answers: int = 0
    """Answers since the last sweep."""

    @classmethod
    def start(cls, classes: int) -> "Fusion":
        return cls(People(classes), np.zeros(classes), np.full(classes, 1 / classes))

    def admit(
        self,
        image: str,
        committee: Committee | None,
        scores: Floats | None,
        embedding: bytes | None,
        settings: FusionSettings,
    ) -> Item:
        """Form the first belief about a new image."""
        if committee:
            known = self.models.pop(committee.model, None)
            self.models[committee.model] = known or Candidates.of(committee, self.people.classes)
            if len(self.models) > MAX_MODELS:
                del self.models[next(iter(self.models))]
        model = committee.model if committee else None
        item = Item(image, model, scores, embedding, self.class_prior, self.class_prior)
        self.arrivals += 1
        self.refresh([item], settings)
        return item

    def vote(self, item: Item, vote: Vote, settings: FusionSettings) -> None:
        self.people.enter(vote, settings)
        item.votes.append(vote)
        self._reconsider(item, settings)

    def withdraw(self, item: Item, vote: Vote, settings: FusionSettings) -> None:
        self.people.withdraw(item, vote, settings)
        self._reconsider(item, settings)

    def rule(self, item: Item, label: int, settings: FusionSettings) -> None:
        item.ruling = label
        self._reconsider(item, settings)

    def retire(self, item: Item) -> None:
        """An image leaves the window."""
        self.retired += 1
        self.class_counts = self.class_counts * (1 - 1 / CLASS_PRIOR_MEMORY) + item.posterior

    def sweep_due(self, settings: FusionSettings) -> bool:
        settled = self.retired > SETTLED_AFTER and settings.model != "independent"
        due_at = settings.sweep_every * (SETTLED_STRIDE if settled else 1)
        return max(self.arrivals, self.answers // ANSWERS_PER_ARRIVAL) >= due_at

    def sweep(self, window: Sequence[Item], settings: FusionSettings) -> None:
        """One round of the recursive EM: an E step over the window, then a step on every member's matrix."""
        self.people.reestimate(settings)
        for candidates in self.models.values():
            candidates.path.refit(settings)
        self.refresh(window, settings)
        counts = self.class_counts + sum(item.posterior for item in window)
        self.class_prior = normalized(counts + CLASS_PRIOR_STRENGTH)
        for candidates, items in self._by_model(window):
            # Networks that only hear each other drift toward the most typical of them, not the most accurate.
            if any(item.seen_by_people for item in items):
                candidates.step(items, self.class_prior, max(self.arrivals, 1), settings)
        self.arrivals = self.answers = 0

    def refresh(self, items: Sequence[Item], settings: FusionSettings) -> None:
        """The E step: bring these images' posteriors up to date."""
        for item in items:
            if item.model is None:
                item.prior = self.class_prior
        for candidates, scored in self._by_model(items):
            for item, prior in zip(scored, candidates.priors(scored, self.class_prior, settings), strict=True):
                item.prior = prior.copy()
        self._weigh(items, settings)

    def reliabilities(self, model: str | None, settings: FusionSettings) -> dict[str, float]:
        candidates = self.models.get(model or "")
        return candidates.reliabilities(self.class_prior, settings) if candidates else {}

    def selected(self, model: str | None, settings: FusionSettings) -> str | None:
        """The candidate with the highest δ."""
        reliabilities = self.reliabilities(model, settings)
        return max(reliabilities, key=reliabilities.__getitem__, default=None)

    def output(self, item: Item, selected: str | None, settings: FusionSettings) -> Floats:
        """The probabilities to publish, under the policy."""
        if settings.policy == "select" and selected and item.model and item.ruling is None:
            return self.models[item.model].probabilities(selected, item)
        return item.posterior

    def _reconsider(self, item: Item, settings: FusionSettings) -> None:
        self.answers += 1
        self._weigh([item], settings)
        if path := self._path(item, settings):
            path.learn(item, settings)

    def _weigh(self, items: Sequence[Item], settings: FusionSettings) -> None:
        if voted := [item for item in items if item.votes]:
            self.people.weigh(voted, settings)
        for item in items:
            if item.ruling is not None:
                item.posterior = item.likelihood = np.eye(self.people.classes)[item.ruling]
            elif item.votes and item.likelihood is not None:
                item.posterior = normalized(item.prior * item.likelihood)
            else:
                item.posterior, item.likelihood = item.prior, None
                continue
            if path := self._path(item, settings):
                path.revise(item)

    def _path(self, item: Item, settings: FusionSettings) -> NetworkPath | None:
        candidates = self.models.get(item.model or "")
        return candidates.path if candidates and settings.model != "independent" else None

    def _by_model(self, items: Sequence[Item]) -> Iterator[tuple[Candidates, list[Item]]]:
        for model, candidates in self.models.items():
            if scored := [item for item in items if item.model == model]:
                yield candidates, scored
