"""Numbers and standard sentences, as summaries print them."""

import math

from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Tail

ASSUMPTIONS = {
    "exchangeable": "this study's background rate is one more draw from the distribution that "
    "gave the historical rates",
    "fixed": "this study's background rate equals the historical mean. If it varies as the "
    "historical rates do, the evidence is overstated",
    "tarone": "this study's background rate is a draw from a distribution whose estimate is "
    "taken as known",
    "kikuchi-yanagawa": "this study's background rate is a draw from a distribution whose "
    "estimate is taken as known; the variance is that at the concurrent control",
    "empirical-bayes": "this study's background rate is a draw from the prior, which by default "
    "is the shrunken historical rates",
    "cochran-armitage": "this study's background rate is unrelated to any other study's",
}


def assumption(name: str) -> str:
    """Say what a method assumes."""
    moments = ", with only means and variances modelled" * name.endswith("-gee")
    first, stop, rest = ASSUMPTIONS[name.removesuffix("-gee")].partition(". ")
    return f"Assumed: {first}{moments}{stop}{rest}."


def fixed(value: float, decimals: int) -> str:
    """Format a statistic to some decimals."""
    return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def probability(value: float) -> str:
    """Format a p-value."""
    if math.isnan(value):
        return "-"
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.1e}" if value < 1e-4 else fixed(value, 5 if value < 1e-3 else 4)


def pvalue(tail: Tail) -> str:
    """Format a p-value; one at the floor of its resamples is a bound."""
    return f"<={tail.pvalue:.2g}" if tail.at_floor else probability(tail.pvalue)


def precision(tail: Tail) -> str:
    """Give the Monte Carlo error, or say why there is none."""
    if not tail.resamples:
        return tail.kind if tail.kind in ("exact", "two-part") else "-"
    return probability(tail.error)


def trend(alternative: str) -> str:
    """Name a trend, with its article."""
    words = {"increasing": "an increasing", "decreasing": "a decreasing", "two-sided": "a"}
    return f"{words[alternative]} trend"


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def rate_range(family: Family, rates: Array) -> str:
    """Return the lowest and the highest of some rates."""
    return f"{family.format_rate(rates.min())} to {family.format_rate(rates.max())}"
