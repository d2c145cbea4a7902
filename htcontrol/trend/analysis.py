"""One trend test of one study, from the choice of method to all that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from htcontrol.arguments import listing
from htcontrol.background.agreement import Agreement, conflict_notes, predictive_check
from htcontrol.background.fits import Fits
from htcontrol.errors import DataError, Note, no_effect
from htcontrol.numerics.resampling import Resampling
from htcontrol.study.reading import with_rows
from htcontrol.study.study import Study
from htcontrol.trend.adjustments import prepare
from htcontrol.trend.drift import LEVEL, Drift
from htcontrol.trend.method import Method, Outcome, run_tests
from htcontrol.trend.methods.cochran_armitage import COCHRAN_ARMITAGE
from htcontrol.trend.methods.registry import named_method
from htcontrol.trend.notes import outcome_notes
from htcontrol.trend.settings import Settings
from htcontrol.trend.survival import SACRIFICE


@dataclass(eq=False)
class Analysis:
    """What a result, its summary and its conclusion are made from."""

    study: Study
    settings: Settings
    fits: Fits
    method: Method
    outcome: Outcome
    check: Agreement | None
    notes: list[Note]

    @property
    def plan(self) -> Resampling | None:
        """How to calibrate, or None for asymptotic p-values."""
        return self.settings.plan(self.study)

    @cached_property
    def alone(self) -> "Analysis":
        """The same data without history."""
        return self.without_history() if self.method.borrows else self

    def without_history(self, outcome: Outcome | None = None) -> "Analysis":
        """Run the test without history, or take its stored outcome."""
        method = COCHRAN_ARMITAGE.configured(self.fits.layout, None)
        if outcome is None:
            outcome = run_tests(self.fits, [method], self.settings.alternative, self.plan)[method]
        notes = outcome_notes(self.fits, method, outcome)
        return replace(self, method=method, outcome=outcome, notes=notes)

    @cached_property
    def drift(self) -> Drift:
        """The test under supposed drifts of the background."""
        given = self.fits, self.method, self.settings.alternative, self.plan
        return Drift(*given, self.outcome, self.alone.outcome)

    @cached_property
    def tipping_point(self) -> float | None:
        """The drift at which the p-value reaches the level of the conclusion."""
        return self.drift.tipping_point(LEVEL)

    @property
    def stands_alone(self) -> bool:
        """Whether a finding with history is made without it too."""
        return self.method.borrows and self.drift.stands_alone(LEVEL)

    def idle_seed(self) -> list[Note]:
        """Say so, if `rng=` or `n_resamples=` was given for a p-value that does not use it."""
        if self.settings.seeded and self.outcome.tail.kind in ("two-part", "exact"):
            return [
                no_effect(self.settings.seeded, "this p-value takes no random numbers", loud=False)
            ]
        return []

    def pairs(self) -> Iterator[tuple[float, "Analysis | None"]]:
        """Test each dose against the control. There is no test with nothing to compare."""
        rows, settings = self.study.rows, self.settings
        if rows.times is not None and not settings.study_length:  # every pair has the study's end
            early = SACRIFICE * ("fatal" in self.method.takes)
            settings = replace(
                settings, study_length=rows.times[rows.study == 0].max() * (1 - early)
            )
        untreated = rows.doses == 0
        known = (self.check, None)  # every pair has the same control
        for dose in np.unique(rows.doses[~untreated]).tolist():
            pair = (
                with_rows(self.study, untreated | (rows.doses == dose)) if untreated.any() else None
            )
            yield dose, None if pair is None else analyse(pair, self.method.symbol, settings, known)

    @property
    def scale(self) -> float:
        """A plate's variance over its mean, in the data that the method looks at."""
        return float(self.method.view(self.fits).scale[0])

    @property
    def borrowed(self) -> float:
        """What history is worth, in control animals or plates."""
        return self.method.worth(self.fits.layout, self.outcome.k)


def pair_pvalues(pair: Analysis | None) -> tuple[float, float]:
    """Return a pairwise test's p-values, with history and without."""
    if pair is None:
        return np.nan, np.nan
    controlled = pair.study.layout.control.any()
    return pair.outcome.tail.pvalue, pair.alone.outcome.tail.pvalue if controlled else np.nan


def choose_method(fits: Fits, wanted: str, settings: Settings) -> tuple[Method, list[Note]]:
    """Return the method that a name means for these data, or refuse it."""
    layout, notes = fits.layout, []
    named = named_method(layout.family, wanted, layout.plates is not None)
    if "prior" not in named.takes and not settings.default_prior:
        raise DataError("prior= belongs to the empirical Bayes test. Add method='empirical-bayes'.")
    method = named.configured(layout, settings.prior)
    if not method.has_source(layout) and method.borrows:
        method = COCHRAN_ARMITAGE.configured(layout, None)
        if named is not named_method(layout.family, "exchangeable", layout.plates is not None):
            notes.append(no_effect(f"method={wanted!r}", "there is no history"))
    elif named is not named_method(layout.family, wanted):
        text = f"With a scale, {wanted!r} means its estimating-equation twin, {method.symbol}."
        notes.append(Note(text))
    if reason := method.refusal(layout):
        raise DataError(reason)
    return method, notes


def analyse(
    study: Study,
    wanted: str,
    settings: Settings,
    known: tuple[Agreement | None, Outcome | None] | None = None,
) -> Analysis:
    """Test a study. The caller decides whether the notes also become warnings.

    `known` is the check of history and the method's outcome, where they are at hand.
    """
    fits, notes = prepare(study, settings, "fatal" in named_method(study.family, wanted).takes)
    if others := sorted(study.terms.dosed - {study.terms.tested}):
        text = f"The dose is in {listing(others)} too, so this tests only what its own term adds."
        notes.append(Note(text))
    method, remarks = choose_method(fits, wanted, settings)
    notes += remarks
    check, outcome = known or (predictive_check(fits), None)
    if method.borrows and (conflicts := conflict_notes(study.family, check, settings.on_conflict)):
        notes += conflicts
        if settings.on_conflict == "drop":
            method, outcome = COCHRAN_ARMITAGE.configured(fits.layout, None), None
    elif method.borrows and check is None and study.layout.study.any():
        text = "No concurrent control can be compared with history, so drift would go unseen."
        if study.layout.control.any():
            text = "No historical study shares this one's covariates, so it borrows no mean."
        notes.append(Note(text))
    outcome = (
        outcome or run_tests(fits, [method], settings.alternative, settings.plan(study))[method]
    )
    analysis = Analysis(study, settings, fits, method, outcome, check, notes)
    notes += outcome_notes(fits, method, outcome)
    if settings.on_conflict == "drop" and check is None:
        notes.append(no_effect("on_conflict='drop'", "no control can be compared with history"))
    return analysis
