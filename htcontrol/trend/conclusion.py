"""A trend test's result in two or three sentences, for the summary and the report alike."""

import re

from htcontrol.background.agreement import CONFLICT_LEVEL
from htcontrol.display import wording
from htcontrol.display.wording import origin
from htcontrol.trend.analysis import Analysis
from htcontrol.trend.drift import LEVEL, drift_phrase

_OPEN = "An effect is not ruled out"


def _p(test: Analysis) -> str:
    text = wording.pvalue(test.outcome.tail)
    text = "p " + re.sub("^<=?", r"\g<0> ", text) if text[0] == "<" else f"p = {text}"
    return text + ", an unreliable value" * test.outcome.tail.unreliable


def _evidence(test: Analysis) -> str:
    """Return a clause such as 'significant evidence of an increasing trend with dose (…)'."""
    significant, side = test.outcome.tail.pvalue <= LEVEL, test.settings.alternative
    sides = "two-sided" if side == "two-sided" else "one-sided"
    if significant and side == "two-sided":
        side = "increasing" if test.outcome.sign > 0 else "decreasing"
    return (
        f"{'' if significant else 'no '}significant evidence of {wording.trend(side)} with "
        f"{test.study.rows.dose_name} at the {LEVEL:g} level ({sides} {_p(test)})"
    )


def _close(test: Analysis) -> list[str]:
    return [] if test.outcome.tail.pvalue <= LEVEL else [f"{_OPEN}."]


def conclude(test: Analysis) -> str:
    """Say what was found, whether it depends on history, and how far history may be off."""
    alone, borrows = test.alone, test.method.borrows
    if test.check and test.check.conflicts and (borrows or test.settings.on_conflict == "drop"):
        conflict = (
            "The concurrent control conflicts with history (compatibility p = "
            f"{wording.probability(test.check.pvalue)}), so the conclusion rests on "
            "the test without history."
        )
        return " ".join([conflict, f"It finds {_evidence(alone)}.", *_close(alone)])
    if not borrows:
        used = "No historical controls were used."
        return " ".join([f"There is {_evidence(test)}.", used, *_close(test)])

    source = wording.counted(len(test.study.history[0]), "historical control group")
    if not test.method.estimated:
        source = "the given prior"
    return " ".join([f"With {source}, there is {_evidence(test)}.", *_dependence(test)])


def _dependence(test: Analysis) -> list[str]:
    alone, point, sign = test.alone, test.tipping_point, test.outcome.sign
    family = test.study.family
    on_its_own = f"the study alone is not significant ({_p(alone)})"
    if alone.outcome.variance <= 0:
        on_its_own = "the study alone allows no test"
    elif alone.outcome.tail.pvalue <= LEVEL:
        on_its_own = f"the study alone is significant ({_p(alone)})"
        on_its_own += ", in the other direction" * (alone.outcome.sign != sign)

    if test.outcome.tail.pvalue > LEVEL:
        first = f"This rests on history: {on_its_own}."
        if alone.outcome.tail.pvalue > LEVEL:
            first = "T" + on_its_own[1:] + " either" * (alone.outcome.variance > 0) + "."
        if point is None:
            return [first, f"{_OPEN}."]
        return [first, f"{_OPEN}: p would reach {LEVEL:g} if {drift_phrase(family, point)}."]
    if test.stands_alone:
        return [f"The finding stands without history ({_p(alone)})."]
    first = f"This rests on history: {on_its_own}."
    if point is None:
        bound = "100 times" if sign > 0 else "a hundredth of"
        return [first, f"The finding holds even if today's background is {bound} history's."]
    return [first, f"The finding falls if {drift_phrase(family, point)}."]


def describe(test: Analysis) -> str:
    """Describe the methods, for a report."""
    layout, alone, settings = test.fits.layout, test.alone, test.settings
    borrowing = ", which borrows strength from historical controls" * test.method.borrows
    parts = [f"Trend was tested with {test.method.citation(layout)}{borrowing}."]
    if settings.calibrate:
        parts.append(origin(test.outcome.tail, settings.seed))
    else:
        parts.append("The p-values are asymptotic, and can be too small when events are few.")
    if test.outcome.tail.parts:
        parts.append(
            "It is not the paper's. It joins the exact mid-p of the trend within the study to the "
            "mid-p of the study's total under the fitted background, and limits what the second "
            "can add."
        )
    if test.method.borrows:
        exact = ", with its exact conditional p-value" * (alone.outcome.tail.kind == "exact")
        dropped = ", in which case history was dropped" * (settings.on_conflict == "drop")
        parts.append(f"The analysis without history is {alone.method.citation(layout)}{exact}.")
        parts.append(
            "The concurrent control was compared with the distribution fitted to history, and a "
            f"two-sided p-value below {CONFLICT_LEVEL:g} counts as a conflict{dropped}."
        )
    return " ".join(parts)
