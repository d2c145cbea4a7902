"""A trend test's result in two or three sentences, for the summary and the report alike."""

import re
from typing import NamedTuple

from htcontrol.background.agreement import CONFLICT_LEVEL
from htcontrol.display import wording
from htcontrol.display.wording import origin
from htcontrol.families.family import Family
from htcontrol.numerics.resampling import Tail
from htcontrol.trend.analysis import Analysis
from htcontrol.trend.drift import LEVEL, drift_phrase

_OPEN = "An effect is not ruled out"


class Finding(NamedTuple):
    """One test's answer."""

    tail: Tail
    sign: int
    testable: bool

    @property
    def significant(self) -> bool:
        """At the level of the conclusion."""
        return self.tail.pvalue <= LEVEL

    @property
    def p(self) -> str:
        """The p-value, as a sentence gives it."""
        text = wording.pvalue(self.tail)
        text = "p " + re.sub("^<=?", r"\g<0> ", text) if text[0] == "<" else f"p = {text}"
        return text + ", an unreliable value" * self.tail.unreliable


class Case(NamedTuple):
    """All that a conclusion speaks of."""

    family: Family
    dose_name: str
    alternative: str
    test: Finding
    alone: Finding
    source: str = ""  # what was borrowed from, if anything
    conflict: float | None = None  # the p-value of a control that conflicts with it
    point: float | None = None

    def _evidence(self, test: Finding) -> str:
        """Return a clause such as 'significant evidence of an increasing trend with dose (…)'."""
        side = self.alternative
        sides = "two-sided" if side == "two-sided" else "one-sided"
        if test.significant and side == "two-sided" and test.sign:
            side = "increasing" if test.sign > 0 else "decreasing"
        return (
            f"{'' if test.significant else 'no '}significant evidence of {wording.trend(side)} "
            "with "
            f"{self.dose_name} at the {LEVEL:g} level ({sides} {test.p})"
        )

    def conclusion(self) -> str:
        """Say what was found, whether it depends on history, and how far history may be off."""
        close = [] if self.alone.significant else [f"{_OPEN}."]
        if self.conflict is not None:
            conflict = (
                "The concurrent control conflicts with history (compatibility p = "
                f"{wording.probability(self.conflict)}), so the conclusion rests on "
                "the test without history."
            )
            return " ".join([conflict, f"It finds {self._evidence(self.alone)}.", *close])
        if not self.source:
            used = "No historical controls were used."
            return " ".join([f"There is {self._evidence(self.test)}.", used, *close])
        first = f"With {self.source}, there is {self._evidence(self.test)}."
        return " ".join([first, *self._dependence()])

    def _dependence(self) -> list[str]:
        alone, point, sign = self.alone, self.point, self.test.sign
        on_its_own = f"the study alone is not significant ({alone.p})"
        if not alone.testable:
            on_its_own = "the study alone allows no test"
        elif alone.significant:
            on_its_own = f"the study alone is significant ({alone.p})"
            on_its_own += ", in the other direction" * (alone.sign != sign)

        first = f"This rests on history: {on_its_own}."
        if not self.test.significant:
            if not alone.significant:
                first = "T" + on_its_own[1:] + " either" * alone.testable + "."
            if point is None:
                return [first, f"{_OPEN}."]
            return [
                first,
                f"{_OPEN}: p would reach {LEVEL:g} if {drift_phrase(self.family, point)}.",
            ]
        if alone.significant and alone.sign == sign:
            return [f"The finding stands without history ({alone.p})."]
        if point is None:
            bound = "100 times" if sign > 0 else "a hundredth of"
            return [first, f"The finding holds even if today's background is {bound} history's."]
        return [first, f"The finding falls if {drift_phrase(self.family, point)}."]


def conclude(test: Analysis) -> str:
    """State a trend test's conclusion."""
    own, alone = (
        Finding(o.tail, o.sign, o.variance > 0) for o in (test.outcome, test.alone.outcome)
    )
    case = Case(test.study.family, test.study.rows.dose_name, test.settings.alternative, own, alone)
    heeded = test.method.borrows or test.settings.on_conflict == "drop"
    if test.check and test.check.conflicts and heeded:
        case = case._replace(conflict=test.check.pvalue)
    elif test.method.borrows:
        source = wording.counted(len(test.study.history[0]), "historical control group")
        source = source if test.method.estimated else "the given prior"
        case = case._replace(source=source, point=test.tipping_point)
    return case.conclusion()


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
