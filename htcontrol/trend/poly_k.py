"""The poly-k test (Bailer and Portier 1988) with the variance of Bieler and Williams (1993)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from htcontrol.numerics.arrays import Array, divide


@dataclass(frozen=True)
class Animals:
    """The current study's animals, sorted by dose."""

    doses: Array  # of the groups
    sizes: Array
    tumors: Array  # of the animals, 0 or 1
    risk: Array  # (time / longest time) ** k
    continuity: bool = False

    @cached_property
    def _member(self) -> Array:
        return np.repeat(np.eye(len(self.sizes)), self.sizes.astype(int), axis=0)

    def _terms(self, tumors: Array) -> tuple[Array, Array, Array, Array]:
        member, risk, sizes = self._member, self.risk[:, None], self.sizes
        events = tumors @ member
        adjusted = self.risk @ member + tumors @ (member * (1 - risk))
        squares = self.risk**2 @ member + tumors @ (member * (1 - risk**2))
        rate = divide(events.sum(axis=1), adjusted.sum(axis=1))[:, None]
        # Σ(r − its group's mean)² for r = y − w · rate, from sums: w is 1 wherever y is.
        scatter = (
            events * (1 - 2 * rate) + rate**2 * squares - (events - rate * adjusted) ** 2 / sizes
        )
        spread = divide(scatter.sum(axis=1), sizes.sum() - len(sizes))
        weight = adjusted**2 / sizes
        doses = self.doses - self.doses[0]
        centred = doses - divide(weight @ doses, weight.sum(axis=1))[:, None]
        score = (events * adjusted / sizes * centred).sum(axis=1)
        variance = np.where(spread > 1e-14, spread, 0) * (weight * centred**2).sum(axis=1)
        step = np.abs(np.diff(adjusted / sizes * centred, axis=1)).max(axis=1, initial=0)
        return score, variance, rate[:, 0], step

    def score(self, tumors: Array) -> tuple[Array, Array, Array]:
        """Return the score, its variance and the pooled adjusted rate, for (batch, animals)."""
        return self._terms(tumors)[:3]

    def z(self, tumors: Array) -> Array:
        """Return the statistic; the continuity correction shrinks it, but never past zero."""
        score, variance, _, step = self._terms(tumors)
        if self.continuity:
            score = np.sign(score) * np.maximum(np.abs(score) - step / 2, 0)
        return divide(score, np.sqrt(variance))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Keep each animal's time, and give it a tumor with probability in proportion to risk."""
        chance = np.minimum(self.risk * divide(self.tumors.sum(), self.risk.sum()), 1)
        return (rng.random((count, len(chance))) < chance) * 1.0
