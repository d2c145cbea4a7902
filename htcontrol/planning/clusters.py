"""Power and sample size of a trial with clusters; Zhang and Boos (1995), equations (2) to (4)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from htcontrol import arguments
from htcontrol.errors import DataError


def _signal(
    p_treated: Any,
    p_control: Any,
    n: Any,
    cluster_size: Any,
    rho: Any,
    ratio: Any,
    conservative: bool,
) -> float:
    """Return the expected z."""
    given = [
        arguments.vector("p_treated", p_treated, 0, 1),
        arguments.vector("p_control", p_control, 0, 1),
        arguments.vector("n", n, 0),
        arguments.vector("cluster_size", cluster_size, 1, closed=True),
        arguments.vector("rho", rho, 0, 1, closed=True),
        arguments.vector("ratio", ratio, 0),
    ]
    lengths = set(map(len, given))
    if len(lengths - {1}) > 1 or 0 in lengths:
        raise DataError("Each argument must be one number, or a list with one for each stratum.")
    treated, control, clusters, size, correlation, allocation = np.broadcast_arrays(*given)
    trials, share = clusters * size, 1 / (1 + allocation)
    units = [0.25 if conservative else p * (1 - p) for p in (treated, control)]
    spread = (1 - share) ** 2 * units[0] + share**2 * allocation * units[1]
    variance = (trials * (1 + (size - 1) * correlation) * spread).sum()
    return float((trials * (1 - share) * (treated - control)).sum() / np.sqrt(variance))


def _critical(alpha: float) -> float:
    return float(-special.ndtri(arguments.number("alpha", alpha, 0, 1) / 2))


def cluster_power(
    p_treated: ArrayLike,
    p_control: ArrayLike,
    n: ArrayLike,
    cluster_size: ArrayLike = 1,
    rho: ArrayLike = 0.0,
    alpha: float = 0.05,
    *,
    ratio: ArrayLike = 1.0,
) -> float:
    """Approximate the power of the two-sided Mantel-Haenszel tests for clusters.

    Each argument but `alpha` may be a list with a value for each stratum.

    Parameters
    ----------
    p_treated, p_control : float or array_like
        The chance of success in one episode.
    n : float or array_like
        The treated clusters in a stratum.
    cluster_size : float or array_like
        The episodes in a cluster.
    rho : float or array_like
        The correlation within a cluster.
    alpha : float
    ratio : float or array_like
        The control clusters for each treated one.

    Returns
    -------
    float

    Examples
    --------
    >>> import htcontrol as ht
    >>> round(ht.cluster_power(0.5, 0.4, n=150, cluster_size=10, rho=0.3), 4)
    0.8203
    """
    signal = _signal(p_treated, p_control, n, cluster_size, rho, ratio, False)
    return float(special.ndtr(abs(signal) - _critical(alpha)))


def cluster_sample_size(
    p_treated: ArrayLike,
    p_control: ArrayLike,
    power: float = 0.8,
    cluster_size: ArrayLike = 1,
    rho: ArrayLike = 0.0,
    alpha: float = 0.05,
    *,
    ratio: ArrayLike = 1.0,
    shares: ArrayLike = 1.0,
    conservative: bool = False,
) -> int:
    """Find the treated clusters, over all strata, that reach a power.

    The other arguments are those of `cluster_power`.

    Parameters
    ----------
    power : float
    shares : array_like, optional
        The strata's relative sizes. They are equal by default.
    conservative : bool
        Take each episode's variance at its largest, 1/4, as equation (4) does.

    Returns
    -------
    int

    Examples
    --------
    >>> import htcontrol as ht
    >>> ht.cluster_sample_size(0.5, 0.4, power=0.8, cluster_size=10, rho=0.3)
    143
    """
    critical, power = _critical(alpha), arguments.number("power", power, 0, 1)
    if power <= alpha:
        raise DataError(f"power={power:g} must be above alpha={alpha:g}.")
    weights = arguments.vector("shares", shares, 0)
    strata = max(
        np.size(value) for value in (p_treated, p_control, cluster_size, rho, ratio, weights)
    )
    one = weights / weights.mean() / strata
    signal = _signal(
        p_treated,
        p_control,
        one,
        cluster_size,
        rho,
        ratio,
        arguments.flag("conservative", conservative),
    )
    if abs(signal) < 1e-12:
        raise DataError(
            f"power={power:g} cannot be reached: p_treated and p_control do not differ."
        )
    return math.ceil(((critical + special.ndtri(power)) / signal) ** 2 - 1e-9)
