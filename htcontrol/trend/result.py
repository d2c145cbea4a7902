"""Run one trend test on a study, and hold its result."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from htcontrol.arguments import listing
from htcontrol.background.agreement import Agreement, agreement, borrowed
from htcontrol.display.summary import Result, Summary
from htcontrol.errors import DataError, HistoryConflictWarning, Note
from htcontrol.numerics.resampling import Tail
from htcontrol.study.rows import Record
from htcontrol.study.study import Study, rebuild_study
from htcontrol.trend import applicability
from htcontrol.trend.conclusion import conclude
from htcontrol.trend.inference import Outcome, Sample, run_tests
from htcontrol.trend.methods.registry import COCHRAN_ARMITAGE, EMPIRICAL_BAYES, Method
from htcontrol.trend.notes import conflict, outcome_notes, reported_dispersion
from htcontrol.trend.score import mixed_normal_tail
from htcontrol.trend.sensitivity import LEVEL, Drift, Sensitivity
from htcontrol.trend.settings import Settings, make_sample
from htcontrol.trend.summary import summarize

CONFLICT_LEVEL = 0.10
FIELDS = (
    *("method", "symbol", "alternative", "score", "variance", "statistic", "chi2", "pvalue"),
    *(
        "pvalue_asymptotic",
        "pvalue_mixed_normal",
        "mean",
        "dispersion",
        "borrowed",
        "tipping_point",
    ),
)


def check_history(sample: Sample, on_conflict: str) -> tuple[Agreement | None, list[Note]]:
    """Compare the concurrent control with history. There is a note only if they conflict."""
    check = agreement(sample, "predictive")
    if check is None or check.pvalue >= CONFLICT_LEVEL:
        return check, []
    text = conflict(sample.layout.family, check)
    if on_conflict == "drop":
        text += ". History was dropped, as on_conflict='drop' asks: this is Cochran-Armitage."
        return check, [Note(text)]
    text += ". Borrowing may mislead: prefer the test without history (on_conflict='drop')."
    return check, [Note(text, HistoryConflictWarning if on_conflict == "warn" else None)]


def run_trend_test(study: Study, wanted: str, settings: Settings) -> tuple["TrendTest", list[Note]]:
    """Test a study. The caller decides whether the notes also become warnings."""
    applicability.check_tested_term(study)
    sample, notes = make_sample(study, settings)
    notes = [*study.rows.notes, *notes]
    if others := sorted(study.terms.dosed - {study.terms.tested}):
        text = f"The dose is in {listing(others)} too, so this tests only what its own term adds."
        notes.append(Note(text))
    method = applicability.named_method(study.family, wanted, sample.plates is not None)
    default_prior = isinstance(settings.prior, str) and settings.prior == "constrained"
    if method is not EMPIRICAL_BAYES and not default_prior:
        raise DataError("prior= belongs to the empirical Bayes test. Add method='empirical-bayes'.")
    if not applicability.has_source(sample, method):
        method = COCHRAN_ARMITAGE
    elif method != applicability.named_method(study.family, wanted):
        text = f"With a scale, {wanted!r} means its estimating-equation twin, {method.symbol}."
        notes.append(Note(text))
    if reason := applicability.refusal(sample, method):
        raise DataError(reason)
    check, conflicts = check_history(sample, settings.on_conflict)
    if method.borrows:
        notes += conflicts
        if conflicts and settings.on_conflict == "drop":
            method = COCHRAN_ARMITAGE
        elif check is None and study.layout.study.any():
            text = "No concurrent control can be compared with history, so drift would go unseen."
            if study.layout.control.any():
                text = "No historical study shares this one's covariates, so it borrows no mean."
            notes.append(Note(text))
    outcome = run_tests(sample, [method], settings.alternative, settings.plan(study))[method]
    notes += map(Note, outcome_notes(sample, method, outcome))
    texts = [note.text for note in notes]
    return TrendTest(study, settings, sample, method, outcome, check, texts), notes


class TrendTest(Result):
    """The result of `trend_test`.

    Attributes
    ----------
    conclusion : str
        Two or three sentences for a report: what was found at the 0.05 level, whether it depends
        on history, and how far history may be off.
    tipping_point : float or None
        Today's background odds (for counts, rate) over history's at which `pvalue` reaches 0.05.
        For a significant increase it is above 1, and for a significant decrease below. For a result
        that is not significant, it is the drift the other way that would make it so. It is None
        if the finding stands without history, or if a hundredfold drift changes nothing.
    statistic, chi2 : float
        The paper's z = T / √V, and its square.
    score, variance : float
        T and V.
    pvalue : float
        Two-part, resampled or exact, unless ``calibrate=False``. It is not a function of z.
    pvalue_asymptotic : float
        From the normal curve (Student's t with an estimated scale; the mixture for EB).
    pvalue_mixed_normal : float or None
        For the statistics whose limit is a mixture of normal distributions.
    pvalue_error : float
        The Monte Carlo standard error of `pvalue`; zero if nothing was drawn.
    pvalue_compatibility : float or None
        Of the predictive check; None without a concurrent control or history.
    method, symbol, alternative : str
    mean, dispersion : float
        The null estimates: γ, or ρ for EQ and OE, or φ for counts.
    borrowed : float
        What history is worth, in control animals or plates.
    scale : float
        A plate's variance over its mean; 1 without ``scale=``.
    without_history : TrendTest
        Cochran-Armitage, or poly-k, on the same data.
    notes : list of str

    Examples
    --------
    >>> import htcontrol as ht
    >>> test = ht.trend_test("tumors ~ dose | historical", ht.datasets.load("pivalolactone"))
    >>> round(test.chi2, 2), round(test.without_history.chi2, 2)
    (4.02, 1.6)
    """

    __test__ = False  # for pytest, in users' suites

    def __init__(
        self,
        study: Study,
        settings: Settings,
        sample: Sample,
        method: Method,
        outcome: Outcome,
        check: Agreement | None,
        notes: list[str],
    ) -> None:
        self._study, self._settings, self._sample = study, settings, sample
        self._method, self._outcome, self._check = method, outcome, check
        self.method, self.symbol = method.name, method.symbol
        self.alternative, self.notes = settings.alternative, notes
        self.score, self.variance, self.mean = outcome.score, outcome.variance, outcome.mean
        self.statistic, self.chi2 = outcome.z, outcome.z**2
        self.pvalue, self.pvalue_asymptotic = outcome.tail.pvalue, outcome.asymptotic
        self.pvalue_error, self.scale = outcome.tail.error, sample.scale
        self.pvalue_compatibility = None if check is None else check.pvalue
        self.dispersion = float(reported_dispersion(sample, method, outcome.k)[1])

    @cached_property
    def borrowed(self) -> float:
        """What history is worth, in control animals or plates."""
        method, k = self._method, self._outcome.k
        if not isinstance(self._sample.prior, str) and method is EMPIRICAL_BAYES:
            return (1 + k) / k if k else float("inf")
        exchangeable = method.estimator.background == "exchangeable"
        return borrowed(self._sample, k, exchangeable) if method.borrows else 0.0

    @cached_property
    def pvalue_mixed_normal(self) -> float | None:
        """The tail of the statistic's mixed-normal limit, where it has one."""
        if not self._method.mixed_normal:
            return None
        if self._method is EMPIRICAL_BAYES or self.variance <= 0:
            return self.pvalue_asymptotic
        k, df = self._outcome.k * self.scale, self._sample.df
        return mixed_normal_tail(
            self._study.family, self.statistic, self.mean, k, self.alternative, df
        )

    @cached_property
    def without_history(self) -> "TrendTest":
        """Cochran-Armitage, or poly-k, on the same data."""
        if not self._method.borrows:
            return self
        method, plan = COCHRAN_ARMITAGE, self._settings.plan(self._study)
        return self._alone(run_tests(self._sample, [method], self.alternative, plan)[method])

    @cached_property
    def _drift(self) -> Drift:
        given = self._sample, self._method, self.alternative, self._settings.plan(self._study)
        return Drift(*given, self._outcome, self.without_history._outcome)

    @cached_property
    def tipping_point(self) -> float | None:
        """The drift of the background at which the p-value reaches 0.05."""
        return self._drift.tipping_point(LEVEL)

    @cached_property
    def conclusion(self) -> str:
        """The result in two or three sentences."""
        return conclude(self)

    @property
    def _conflicts(self) -> bool:
        return self._check is not None and self._check.pvalue < CONFLICT_LEVEL

    def _alone(self, outcome: Outcome) -> "TrendTest":
        given = self._study, self._settings, self._sample, COCHRAN_ARMITAGE
        notes = outcome_notes(self._sample, COCHRAN_ARMITAGE, outcome)
        return TrendTest(*given, outcome, self._check, notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the result as one row."""
        row = {name: getattr(self, name) for name in FIELDS} | {"note": " ".join(self.notes)}
        return pd.DataFrame([row]).astype({"pvalue_mixed_normal": float, "tipping_point": float})

    def summary(self) -> Summary:
        """Show the conclusion, the data, the history, and the tests with and without it."""
        return summarize(self)

    def sensitivity(self, ratios: ArrayLike | None = None, alpha: float = 0.05) -> Sensitivity:
        """Repeat the test, supposing that the background has drifted since history.

        Parameters
        ----------
        ratios : array_like, optional
            Today's background odds (for counts, rate) over history's. By default 1/4 to 4.
        alpha : float
            The level at which the conclusion is drawn.

        Returns
        -------
        Sensitivity
            With a `table` of `ratio` and `pvalue`, and the `tipping_point`.

        Examples
        --------
        >>> import htcontrol as ht
        >>> data = ht.datasets.load("pivalolactone")
        >>> test = ht.trend_test("tumors ~ dose | historical", data, calibrate=False)
        >>> 1 < test.sensitivity().tipping_point < 2
        True
        """
        return self._drift.explore(ratios, alpha)

    def _state(self) -> dict[str, Any]:
        def plain(outcome: Outcome) -> dict[str, Any]:
            return outcome._asdict() | {"tail": outcome.tail._asdict()}

        return {
            "rows": self._study.rows.state(),
            "settings": asdict(self._settings),
            "symbol": self.symbol,
            "outcome": plain(self._outcome),
            "without_history": plain(self.without_history._outcome),
            "check": self._check and self._check._asdict(),
            "notes": self.notes,
        }

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> "TrendTest":
        def outcome(plain: dict[str, Any]) -> Outcome:
            return Outcome(**plain)._replace(tail=Tail(**plain["tail"]))

        study = rebuild_study(Record.restored(state["rows"]))
        settings = Settings(**state["settings"])
        sample = make_sample(study, settings)[0]
        method = applicability.named_method(study.family, state["symbol"])
        check = state["check"] and Agreement(**state["check"])
        test = cls(
            study, settings, sample, method, outcome(state["outcome"]), check, state["notes"]
        )
        if method.borrows:
            test.without_history = test._alone(outcome(state["without_history"]))
        return test
