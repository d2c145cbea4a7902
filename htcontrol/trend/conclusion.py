"""A trend test's result in two or three sentences, for the summary and the report alike."""

import re
from typing import TYPE_CHECKING

from htcontrol.display import wording
from htcontrol.trend.sensitivity import LEVEL, drift_phrase, stands_alone

if TYPE_CHECKING:
    from htcontrol.trend.result import TrendTest

_OPEN = "An effect is not ruled out"


def _p(test: "TrendTest") -> str:
    text = wording.pvalue(test._outcome.tail)
    text = "p " + re.sub("^<=?", r"\g<0> ", text) if text[0] == "<" else f"p = {text}"
    return text + ", an unreliable value" * test._outcome.unreliable


def _evidence(test: "TrendTest") -> str:
    """Return a clause such as 'significant evidence of an increasing trend with dose (…)'."""
    significant, side = test.pvalue <= LEVEL, test.alternative
    sides = "two-sided" if side == "two-sided" else "one-sided"
    if significant and side == "two-sided":
        side = "increasing" if test._outcome.sign > 0 else "decreasing"
    return (
        f"{'' if significant else 'no '}significant evidence of {wording.trend(side)} with "
        f"{test._study.rows.dose_name} at the {LEVEL:g} level ({sides} {_p(test)})"
    )


def _close(test: "TrendTest") -> list[str]:
    return [] if test.pvalue <= LEVEL else [f"{_OPEN}."]


def conclude(test: "TrendTest") -> str:
    """Say what was found, whether it depends on history, and how far history may be off."""
    alone, borrows = test.without_history, test._method.borrows
    if test._conflicts and (borrows or test._settings.on_conflict == "drop"):
        conflict = (
            "The concurrent control conflicts with history (compatibility p = "
            f"{wording.probability(test.pvalue_compatibility or 0)}), so the conclusion rests on "
            "the test without history."
        )
        return " ".join([conflict, f"It finds {_evidence(alone)}.", *_close(alone)])
    if not borrows:
        used = "No historical controls were used."
        return " ".join([f"There is {_evidence(test)}.", used, *_close(test)])

    source = wording.counted(len(test._study.history[0]), "historical control group")
    if not isinstance(test._sample.prior, str):
        source = "the given prior"
    return " ".join([f"With {source}, there is {_evidence(test)}.", *_dependence(test)])


def _dependence(test: "TrendTest") -> list[str]:
    alone, point, sign = test.without_history, test.tipping_point, test._outcome.sign
    family = test._study.family
    on_its_own = f"the study alone is not significant ({_p(alone)})"
    if alone.variance <= 0:
        on_its_own = "the study alone allows no test"
    elif alone.pvalue <= LEVEL:
        on_its_own = f"the study alone is significant ({_p(alone)})"
        on_its_own += ", in the other direction" * (alone._outcome.sign != sign)

    if test.pvalue > LEVEL:
        first = f"This rests on history: {on_its_own}."
        if alone.pvalue > LEVEL:
            first = f"{on_its_own[0].upper()}{on_its_own[1:]}{' either' * (alone.variance > 0)}."
        if point is None:
            return [first, f"{_OPEN}."]
        return [first, f"{_OPEN}: p would reach {LEVEL:g} if {drift_phrase(family, point)}."]
    if stands_alone(test._outcome, alone._outcome, LEVEL):
        return [f"The finding stands without history ({_p(alone)})."]
    first = f"This rests on history: {on_its_own}."
    if point is None:
        bound = "100 times" if sign > 0 else "a hundredth of"
        return [first, f"The finding holds even if today's background is {bound} history's."]
    return [first, f"The finding falls if {drift_phrase(family, point)}."]
