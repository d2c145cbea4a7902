"""Plots of a study beside its history."""

from itertools import cycle
from typing import Any

import numpy as np

from htcontrol import arguments
from htcontrol.background.evaluation import HistoryEvaluation
from htcontrol.background.limits_result import PredictionLimits
from htcontrol.bioassay.mortality import Mortality
from htcontrol.families import FAMILIES
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.figures import figure
from htcontrol.regression.benchmark import BenchmarkDose
from htcontrol.regression.results import FitResults
from htcontrol.report import canvas
from htcontrol.report.canvas import BLUE, GREY, VERMILION
from htcontrol.trend.result import TrendTest
from htcontrol.trend.sensitivity import Sensitivity


def dose_response(
    result: TrendTest | FitResults,
    ax: Any = None,
    alpha: float = 0.05,
    *,
    benchmark: BenchmarkDose | None = None,
) -> Any:
    """Plot the dose groups and the fitted curve with its band, beside the historical groups.

    Parameters
    ----------
    result : TrendTest or fitted model
        For a test, the curve fits the dose groups, pooled over covariates, with history as one
        more control group of size `borrowed`. For a model, it is the prediction at the covariates
        of the current study's first row. There is none where an estimate is infinite.
    ax : Axes, optional
    alpha : float
    benchmark : BenchmarkDose, optional
        It is drawn with its limits, as far as the highest dose.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> test = ht.trend_test("tumors ~ dose | historical", ht.datasets.load("pivalolactone"))
    >>> figure = ht.plots.dose_response(test)
    """
    canvas.expect(result, TrendTest | FitResults, "trend_test or a model's fit")
    alpha, ax = arguments.number("alpha", alpha, 0, 1), canvas.axes(ax)
    groups, curve, history = result.groups, result.curve(alpha), result.history
    doses, events, sizes = groups.to_numpy().T
    ax.plot(doses, events / sizes, "o", color=BLUE, ms=7, mec="white", zorder=3, label="this study")
    if len(curve):
        ax.fill_between(curve["dose"], curve["lower"], curve["upper"], color=BLUE, alpha=0.15, lw=0)
        ax.plot(
            curve["dose"], curve["rate"], color=BLUE, label=f"fit, with {100 * (1 - alpha):g}% band"
        )
    ticks, labels = list(doses), list(map(canvas.plain, groups.index))
    if len(history):
        past, past_sizes = history.to_numpy().T
        _swarm(ax, past / past_sizes, -0.16 * doses[-1], 0.16 * doses[-1])
        ax.plot(
            np.array([-0.25, -0.07]) * doses[-1],
            [past.sum() / past_sizes.sum()] * 2,
            color=VERMILION,
            label="historical mean",
        )
        ticks, labels = [-0.16 * doses[-1], *ticks], ["history", *labels]
    if benchmark is not None:
        _benchmark(ax, benchmark, doses[-1])
    # Label only the doses that have room.
    shown = [0]
    for i in range(1, len(ticks)):
        shown += [i] * bool(
            ticks[i] - ticks[shown[-1]]
            > 0.014 * np.ptp(ticks) * (1 + len(labels[i]) / 2 + len(labels[shown[-1]]) / 2)
        )
    ax.set_xticks([ticks[i] for i in shown], [labels[i] for i in shown])
    ax.set_xlabel(canvas.plain(groups.index.name))
    family, response, unit = (groups.attrs[name] for name in ("family", "response", "unit"))
    canvas.rate_axis(ax, FAMILIES[family], response, unit.removesuffix("s"))
    canvas.legend(ax)
    return ax.figure


def _benchmark(ax: Any, found: BenchmarkDose, top: float) -> None:
    canvas.expect(found, BenchmarkDose, "a fit's benchmark_dose")
    label = f"BMD {figure(found.bmd, 3)}, lower limit {figure(found.lower, 3)}"
    ends = [found.lower, min(found.upper, top)] if found.lower <= top else [np.nan] * 2
    ax.plot(
        ends,
        [found.response] * 2,
        "|-",
        color=canvas.GREEN,
        markevery=[0, 1][: 1 + (found.upper <= top)],
        ms=9,
        label=label,
    )
    if found.bmd <= top:
        ax.plot(found.bmd, found.response, "D", color=canvas.GREEN, mec="white", zorder=4)


def _swarm(ax: Any, rates: Array, centre: float, width: float) -> None:
    """Set equal or nearly equal rates side by side."""
    rates = np.sort(rates)
    _, firsts, level, counts = np.unique(np.rint(25 * rates / (rates.max() or 1)), True, True, True)
    offsets = (np.arange(len(rates)) - firsts[level] - (counts[level] - 1) / 2) / max(
        counts.max(), 6
    )
    ax.plot(
        centre + width * offsets,
        rates,
        "o",
        ms=4,
        mfc="none",
        color=GREY,
        label="historical groups",
    )


def control_chart(limits: PredictionLimits | HistoryEvaluation, ax: Any = None) -> Any:
    """Plot the historical groups in order, with the prediction limits and the concurrent control.

    Parameters
    ----------
    limits : PredictionLimits or HistoryEvaluation
        An evaluation is drawn by year, if it has years, and with its outliers marked.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("coal_tar")
    >>> limits = ht.prediction_limits("revertants ~ dose | historical", data)
    >>> figure = ht.plots.control_chart(limits)
    """
    canvas.expect(
        limits, PredictionLimits | HistoryEvaluation, "prediction_limits or evaluate_history"
    )
    studies = limits.studies if isinstance(limits, HistoryEvaluation) else limits.groups
    limits = limits.limits if isinstance(limits, HistoryEvaluation) else limits
    ax, rates = canvas.axes(ax), (studies["events"] / studies["size"]).to_numpy()
    places = np.asarray(studies.get("year", np.arange(len(rates)) + 1))
    ax.plot(places, rates, "o", color=GREY, mfc="none", label="historical groups")
    if (odd := np.asarray(studies.get("outlier", False))).any():
        ax.plot(places[odd], rates[odd], "x", color="black", ms=9, label="outlier")
    if limits.control is not None:
        rate = limits.control[0] / limits.control[1]
        ax.plot(places.max() + 1, rate, "D", color=BLUE, ms=7, label="concurrent control")
    ax.axhline(limits.mean, color=VERMILION, label="historical mean")
    for size, lower, upper in np.column_stack([limits.size, limits.lower, limits.upper]):
        label = f"{100 * (1 - limits.alpha):g}% limits for a group of {size:g}"
        ax.axhline(
            upper / size if np.isfinite(upper) else lower / size,
            color=VERMILION,
            ls="--",
            label=label,
        )
        ax.axhline(lower / size, color=VERMILION, ls="--")
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("year" if "year" in studies else "control group, in the order of the data")
    canvas.rate_axis(ax, FAMILIES[limits.family], limits.response)
    canvas.legend(ax)
    return ax.figure


def sensitivity(result: Sensitivity, ax: Any = None) -> Any:
    """Plot the p-value against the drift of the background.

    Parameters
    ----------
    result : Sensitivity
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> test = ht.trend_test("tumors ~ dose | historical", data, calibrate=False)
    >>> figure = ht.plots.sensitivity(test.sensitivity())
    """
    canvas.expect(result, Sensitivity, "a test's sensitivity")
    ax, table = canvas.axes(ax), result.table.sort_values("ratio")
    style = "o-" if result.curve is None else "o"
    if result.curve is not None:
        ax.loglog(result.curve["ratio"], result.curve["pvalue"], color=BLUE)
    ax.loglog(
        table["ratio"], table["pvalue"].clip(lower=1e-300), style, color=BLUE, label="p-value"
    )
    ax.axhline(result.alpha, color=GREY, ls="--", label=f"level {result.alpha:g}")
    if result.tipping_point is not None:
        label = f"tipping point, {result.tipping_point:.3g}"
        ax.plot(result.tipping_point, result.alpha, "D", color=VERMILION, ms=7, label=label)
    canvas.doubling_ticks(ax)
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.set_ylim(top=1.2)
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:.3g}")
    ax.set(xlabel="today's background over history's", ylabel="p-value")
    canvas.legend(ax)
    return ax.figure


def survival(deaths: Mortality, ax: Any, unit: str) -> None:
    """Plot one sex's Kaplan-Meier curves."""
    ax, styles = canvas.axes(ax), zip(cycle(canvas.SERIES), cycle(["-", "--", "-.", ":"]))
    for dose, curve, (colour, dashes) in zip(
        deaths.groups["dose"], deaths.curves, styles, strict=False
    ):
        ax.step(
            *curve, where="post", color=colour, ls=dashes, label=canvas.plain(f"{dose:g} {unit}")
        )
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
    ax.set(xlabel="day", ylabel="surviving", ylim=(0, 1.03))
    canvas.legend(ax)
