"""The one formula behind every trend test."""

from typing import Any, NamedTuple

import numpy as np

from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.special import quantile_rule
from htcontrol.numerics.tails import Alternative, mixture_tail, normal_tail


class Background(NamedTuple):
    """What a null model believes about the current study's untreated response."""

    rate: Array  # the papers' p-tilde
    unit_variance: Array
    inverse_size: Array  # one over the effective size: the study's, plus what history is worth


def trend_score(
    doses: Array, sizes: Array, events: Array, background: Background
) -> tuple[Array, Array]:
    """Return T = Σxd − rate Σnd and V = unit variance (Σnd² − (Σnd)² / effective size).

    These are equations (1.5) and (1.6) of Leroux et al., and the form of every statistic of
    Prentice et al. The sums are taken about the mean dose,
    so that doses far from zero lose no digits.
    """
    size = sizes.sum()
    centre = doses[0] if np.ptp(doses) == 0 else sizes @ doses / size
    spread = doses - centre
    gain = 1 - size * background.inverse_size
    gain = np.where(np.abs(gain) < 1e-13, 0.0, gain)
    score = events @ spread + centre * (events @ np.ones(len(sizes)) - background.rate * size)
    return score, background.unit_variance * (sizes @ spread**2 + size * centre**2 * gain)


class Statistic(NamedTuple):
    """A method's score and the null estimates behind it, for each member of a batch."""

    score: Array
    variance: Array  # zero where the data hold no information on a trend
    mean: Array
    k: Array
    repaired: Any = False  # observed information gave no positive variance
    pooled: Any = False  # history alone gave no usable mean, so the current study was added
    unsettled: Any = False  # the null fit with covariates ran out of steps

    @property
    def z(self) -> Array:
        """The standardized score; zero where there is no information."""
        return divide(self.score, np.sqrt(self.variance))


def mixed_normal_tail(
    family: Family, z: float, mean: float, k: float, alternative: Alternative, df: float = np.inf
) -> float:
    """Average the tail over backgrounds; Prentice et al., (9), and Leroux et al., (2.10)."""
    unit = family.variance(mean)
    if k <= 1e-8 * unit or unit <= 0:
        return float(normal_tail(z, alternative, df))
    u, weights = quantile_rule(200)
    # The inverse gives up only at probabilities so small that their weight is nothing.
    variances = np.nan_to_num(family.quantile_variances(mean, k, u)) / (unit * family.retained(k))
    return float(mixture_tail(np.asarray(z), variances, np.tile(weights, 2), alternative, df))
