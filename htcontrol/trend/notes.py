"""What a trend test's reader must be told about degenerate data and the p-value."""

import numpy as np

from htcontrol.background.agreement import Agreement
from htcontrol.display import wording
from htcontrol.families.family import UNBOUNDED, Family
from htcontrol.numerics.resampling import Tail
from htcontrol.study.layout import Layout
from htcontrol.trend.inference import Outcome, Sample
from htcontrol.trend.methods.registry import Method

_KINDS = {
    "calibrated": "is calibrated on {} data sets drawn from the fitted null model",
    "bootstrap": "is from {} bootstrap data sets",
    "permutation": "is from {} permutations of whole litters among the doses",
    "conditional": "is simulated from {} tables with the same total, as the exact sum is too large",
}


def how_found(tail: Tail, seed: int, subject: str = "The p-value") -> str:
    """Say where a p-value comes from, and whether it is only a bound."""
    return origin(tail, seed, subject) + " None was as extreme, so it is a bound." * tail.at_floor


def origin(tail: Tail, seed: int, subject: str = "The p-value") -> str:
    """Say where a p-value comes from."""
    if tail.kind == "exact":
        return f"{subject} is exact, given the total number of events."
    if tail.kind == "two-part":
        return f"{subject} is htcontrol's two-part p-value."
    if tail.kind == "larger":
        return f"{subject} is the asymptotic one, since calibration gave a smaller one."
    if tail.kind == "asymptotic":
        return f"{subject} is asymptotic, and can be too small when events are few."
    return f"{subject} {_KINDS[tail.kind].format(f'{tail.resamples:,}')} (seed {seed})."


def reported_dispersion(sample: Sample, method: Method, k: float) -> tuple[str, float]:
    """Return the name and the value of the dispersion that a method's paper reports."""
    family = sample.layout.family
    name = family.words.dispersion
    if method.estimator.by == "equations":
        name, k = family.words.moment, k * family.retained(k)
    return name, np.inf if k > UNBOUNDED / 2 else k * sample.scale


def outcome_notes(sample: Sample, method: Method, outcome: Outcome) -> list[str]:
    """Explain one method's answer where the data are degenerate."""
    notes = []
    if outcome.variance <= 0:
        notes.append(f"{_why_no_information(sample, method)}, so z = 0 and p = 1.")
    elif outcome.pooled:
        notes.append(
            "History alone puts the background at its limit, where one event would be infinitely "
            "significant. So the background is estimated from history and this study together."
        )
    if outcome.unreliable:
        notes.append(unreliable(outcome.empty))
    if outcome.repaired:
        notes.append(
            "Observed information gave no positive variance, so the estimating-equation "
            "variance at the same estimates is used."
        )
    if outcome.unsettled and outcome.variance > 0:
        notes.append("The null fit did not converge. Treat the result with care, or drop a term.")
    if method.borrows and outcome.variance > 0 and isinstance(sample.prior, str):
        notes += history_notes(sample.layout, sample.events, outcome.k)
    return notes


def unreliable(empty: float) -> str:
    """Warn of a p-value whose resamples mostly have no events."""
    return (
        f"The p-value is unreliable: in {empty:.0%} of the resamples this study has no events, so "
        "almost any excess looks extreme, and more events need not lower it. Compare it with the "
        "test without history."
    )


def _why_no_information(sample: Sample, method: Method) -> str:
    layout = sample.layout
    cells, where = slice(None), ""
    if not method.borrows:
        cells, where = slice(layout.groups), " in this study"
    if not sample.events[cells].any():
        return f"There are no events{where or ' at all'}"
    if layout.family.full(sample.events, layout.sizes)[cells].all():
        return f"Every animal{where} has the event"
    if np.ptp(layout.doses) == 0 and not method.borrows:
        return "With one dose and no history there is nothing to compare"
    return "These data hold no information on a trend under this method"


def history_notes(layout: Layout, events: np.ndarray, k: float) -> list[str]:
    """Say what history could not show, and what was assumed instead."""
    family = layout.family
    counts, sizes = (layout.by_study(column)[1:] for column in (events, layout.sizes))
    notes = ["History has no events."] if sizes.size and not counts.any() else []
    assumed = "it is taken as zero" if k == 0 else "its estimate rests on this study too"
    if len(sizes) == 1:
        notes.append(f"One historical group cannot show dispersion: {assumed}.")
    elif family.individuals(sizes):
        notes.append(f"Historical groups of one animal cannot show dispersion: {assumed}.")
    elif sizes.size and k == 0:
        notes.append(
            f"The control groups vary no more than {family.words.sampling} sampling explains: "
            f"the dispersion is zero{', and history counts in full' * layout.simple}."
        )
    if k > UNBOUNDED / 2:
        notes.append("The studies differ so much that the dispersion is unbounded.")
    return notes


def conflict(family: Family, check: Agreement) -> str:
    """Describe a concurrent control that disagrees with history."""
    seen, expected = (family.format_rate(x / check.size) for x in (check.observed, check.expected))
    side = "below" if check.observed < check.expected else "above"
    return (
        f"The concurrent control ({seen}) lies {side} what history predicts ({expected}; "
        f"compatibility p = {wording.probability(check.pvalue)})"
    )
