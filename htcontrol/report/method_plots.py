"""Plots for the empirical Bayes test, for study design and for clustered data."""

import warnings
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.display import wording
from htcontrol.errors import DataError
from htcontrol.families.binomial import BINOMIAL
from htcontrol.litters.result import LitterTest
from htcontrol.report import canvas
from htcontrol.report.canvas import BLUE, GREY, VERMILION
from htcontrol.strata.result import ClusterTest
from htcontrol.trend.empirical_bayes import EmpiricalBayesResults

_MOST_STRATA = 100


def shrinkage(result: EmpiricalBayesResults, ax: Any = None) -> Any:
    """Join each historical group's raw rate to its shrunken one.

    Parameters
    ----------
    result : EmpiricalBayesResults
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("lung_tumor")
    >>> fit = ht.EmpiricalBayes.from_formula("tumors ~ dose | historical", data).fit()
    >>> figure = ht.plots.shrinkage(fit)
    """
    canvas.expect(result, EmpiricalBayesResults, "EmpiricalBayes.fit")
    ax, pairs = (
        canvas.axes(ax),
        result.rates.value_counts(["raw", "shrunken"]).reset_index(name="groups"),
    )
    ax.plot([0, 1], pairs[["raw", "shrunken"]].to_numpy().T, color=GREY, lw=0.7)
    for place, (name, colour) in enumerate((("raw", GREY), ("shrunken", BLUE))):
        groups = pairs.groupby(name)["groups"].sum()
        label = "area: number of groups" if place else None
        ax.scatter(
            [place] * len(groups),
            groups.index,
            16 * groups * min(1, 25 / groups.max()),
            colour,
            alpha=0.7,
            zorder=3,
            label=label,
        )
    ax.axhline(result.mu, color=VERMILION, label="mean")
    ax.set_xticks([0, 1], ["raw", "shrunken"])
    ax.set_xlim(-0.25, 1.25)
    canvas.rate_axis(ax, BINOMIAL, "historical rate")
    canvas.legend(ax)
    return ax.figure


def bootstrap(result: EmpiricalBayesResults, ax: Any = None) -> Any:
    """Plot the bootstrap distribution of the empirical Bayes score, and the observed one.

    Parameters
    ----------
    result : EmpiricalBayesResults
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("lung_tumor")
    >>> fit = ht.EmpiricalBayes.from_formula("tumors ~ dose | historical", data).fit()
    >>> figure = ht.plots.bootstrap(fit)
    """
    canvas.expect(result, EmpiricalBayesResults, "EmpiricalBayes.fit")
    ax = canvas.axes(ax)
    ax.hist(result.bootstrap_scores, 40, color=BLUE, alpha=0.7, label="under no trend")
    ax.axvline(
        result.score, color=VERMILION, label=f"observed, p = {wording.probability(result.pvalue)}"
    )
    ax.set(xlabel="score T", ylabel="bootstrap data sets")
    canvas.legend(ax)
    return ax.figure


def power(table: pd.DataFrame, ax: Any = None) -> Any:
    """Plot power curves, with two standard errors.

    Parameters
    ----------
    table : DataFrame
        From `Design.power`.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> design = ht.Design([0, 1, 2], 50, [50] * 20, mean=0.02, dispersion=0.01)
    >>> figure = ht.plots.power(design.power([0, 0.5, 1], calibrate=False))
    """
    if not (isinstance(table, pd.DataFrame) and {"effect", "symbol", "power", "se"} <= set(table)):
        raise DataError("This plot takes the frame that Design.power returns.")
    ax, names = canvas.axes(ax), table["symbol"].astype(str)
    if "alpha" in table:
        names = names + table["alpha"].map(" at {:g}".format)
    styles = zip(cycle(canvas.SERIES), cycle(canvas.MARKERS))
    for (name, rows), (colour, marker) in zip(
        table.groupby(names, sort=False), styles, strict=False
    ):
        rows = rows.sort_values("effect")
        ax.errorbar(
            rows["effect"],
            rows["power"],
            2 * rows["se"],
            color=colour,
            marker=marker,
            label=canvas.plain(name),
        )
    ax.set(xlabel="effect per unit of dose", ylabel="power", ylim=(0, 1.02))
    canvas.legend(ax)
    return ax.figure


def litters(result: LitterTest, ax: Any = None) -> Any:
    """Plot each litter's rate by dose, and each dose's pooled rate.

    Parameters
    ----------
    result : LitterTest
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("simulated_litters")
    >>> figure = ht.plots.litters(ht.litter_trend_test("affected / fetuses ~ dose", data))
    """
    canvas.expect(result, LitterTest, "litter_trend_test")
    ax, groups, each = canvas.axes(ax), result.groups, result.litters
    # The golden ratio spreads the litters evenly, and the same way every time.
    places = np.searchsorted(groups["score"], each["score"]) + 0.4 * (
        np.arange(len(each)) * 0.618034 % 1 - 0.5
    )
    areas = 45 * each["fetuses"] / each["fetuses"].max()
    ax.scatter(
        places,
        each["affected"] / each["fetuses"],
        areas,
        "none",
        edgecolors=GREY,
        label="each cluster (area: size)",
    )
    ax.plot(
        range(len(groups)),
        groups["affected"] / groups["fetuses"],
        "D-",
        color=BLUE,
        label="each dose, pooled",
    )
    ax.set_xticks(range(len(groups)), map(canvas.plain, groups.index))
    ax.set_xlabel(canvas.plain(groups.index.name))
    canvas.rate_axis(ax, BINOMIAL, result.response)
    canvas.legend(ax)
    return ax.figure


def forest(result: ClusterTest, ax: Any = None, alpha: float = 0.05) -> Any:
    """Plot each stratum's odds ratio, and the common one with its interval.

    A stratum has no interval of its own: one that ignored the clustering would be too short.
    An odds ratio of zero or infinity is an arrowhead at the edge.

    Parameters
    ----------
    result : ClusterTest
    ax : Axes, optional
    alpha : float

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("heartburn")
    >>> figure = ht.plots.forest(ht.mantel_haenszel("successes / episodes ~ arm | site", data))
    """
    canvas.expect(result, ClusterTest, "mantel_haenszel")
    x, n, y, m = result.strata.to_numpy().T
    if len(x) > _MOST_STRATA:
        raise DataError(f"A forest plot has room for {_MOST_STRATA} strata, not {len(x):,}.")
    ax = canvas.axes(ax, 1.8 + 0.2 * len(x))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.append(x * (m - y) / (y * (n - x)), result.oddsratio)
    method = "L" if np.isnan(result.tests.loc["U", "chi2"]) else "U"
    method = "MH" if result.symbol == "MH" else method
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the picture shows an open interval as it is
        pieces = result.conf_int(alpha, method).pieces
    values = np.concatenate([ratios, np.ravel(pieces), [0.7, 1.4]])
    values = values[(values > 0) & np.isfinite(values)]
    low, high = values.min() / 1.3, values.max() * 1.3
    rows, weights = np.arange(len(ratios)), np.append(n * m / (n + m), np.nan)
    inside = (ratios > 0) & np.isfinite(ratios) & (rows < len(x))
    ax.scatter(
        ratios[inside],
        rows[inside],
        8 + 70 * weights[inside] / np.nanmax(weights),
        GREY,
        marker="s",
        label="strata (area: weight)",
    )
    for edge, marker, off in ((low, "<", ratios == 0), (high, ">", ratios == np.inf)):
        ax.plot([edge] * off.sum(), rows[off], marker, color=GREY, clip_on=not off.any())
    for piece in pieces:
        ax.plot(np.clip(piece, low, high), [len(x)] * 2, color=BLUE)
    label = "common" + f", {100 * (1 - alpha):g}% interval (C_{method})" * bool(pieces)
    ax.plot(np.clip(result.oddsratio, low, high), len(x), "D", color=BLUE, label=label)
    ax.axvline(1, color=GREY, lw=0.7)
    ax.set(xscale="log", xlim=(low, high), ylim=(len(x) + 0.7, -0.7))
    canvas.doubling_ticks(ax)
    ax.set_yticks(rows, [*map(canvas.plain, result.strata.index), "all"])
    ax.set_xlabel(f"odds ratio, {canvas.plain(result.treated)} over {canvas.plain(result.control)}")
    canvas.legend(ax)
    return ax.figure
