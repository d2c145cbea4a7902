"""The one-call trend tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import Missing, Seed
from htcontrol.errors import Note, issue_warnings
from htcontrol.study.reader import Source
from htcontrol.study.study import Study, read_study
from htcontrol.study.table import caller_namespace
from htcontrol.trend import applicability
from htcontrol.trend.inference import run_tests
from htcontrol.trend.methods.registry import COCHRAN_ARMITAGE, METHODS
from htcontrol.trend.notes import how_found, outcome_notes
from htcontrol.trend.result import TrendTest, check_history, run_trend_test
from htcontrol.trend.settings import Settings, make_sample

_COLUMNS = ("score", "variance", "statistic", "chi2", "pvalue", "pvalue_asymptotic", "mean")


def trend_test(
    formula: str,
    data: Any,
    *,
    trials: Any = None,
    exposure: Any = None,
    history: Any = None,
    current: Any = None,
    term: str | None = None,
    scores: Mapping[Any, float] | None = None,
    method: str = "exchangeable",
    alternative: str = "increasing",
    calibrate: bool | str = True,
    n_resamples: int | None = None,
    rng: Seed = 0,
    missing: Missing = "drop",
    on_conflict: str = "warn",
    scale: float | str | None = None,
    time: str | None = None,
    k: float = 3,
    continuity: bool = False,
    prior: Any = "constrained",
) -> TrendTest:
    """Test for a dose-response trend, borrowing strength from historical controls.

    Parameters
    ----------
    formula : str
        ``response ~ terms | history``. After the bar comes a flag or a column of study labels.
        A formula is Python code, so it must come from someone you trust.
    data : DataFrame
        Or a dict of columns, or any frame with ``to_pandas()``. It is never changed.
    trials, exposure : str, array_like or number, optional
        The animals behind a proportion, or the plates behind a count. By default, the one column
        named `trials`, `animals`, `exposure` or `plates`.
    history : DataFrame, optional
        The historical rows, if they are not in `data`.
    current : optional
        The current study's label. By default, the only study with a dose above zero.
    term : str, optional
        The tested term. By default, the first.
    scores : dict, optional
        A dose for each label, as in ``{"Control": 0, "Low": 1}``.
    method : str
        ``"exchangeable"``, ``"exchangeable-gee"``, ``"fixed"``, ``"fixed-gee"``, ``"tarone"``,
        ``"kikuchi-yanagawa"``, ``"empirical-bayes"``, ``"cochran-armitage"``, or a paper's symbol.
    alternative : str
        ``"increasing"``, ``"decreasing"`` or ``"two-sided"``.
    calibrate : bool or "bootstrap"
        By default, the exchangeable method has the two-part p-value, which takes no random
        numbers. The other methods, covariates and `scale` draw data sets from the fitted null
        model, and ``"bootstrap"`` makes the exchangeable method do so too. False takes the
        p-value from the normal curve.
    n_resamples : int, optional
        Where data sets are drawn: 9,999 by default, or 999 with covariates.
    rng : int, Generator or None
        Their seed. It is fixed by default, so that a rerun gives the same digits.
    missing : str
        ``"drop"`` leaves out incomplete rows with a warning, and ``"raise"`` refuses them.
    on_conflict : {"warn", "drop", "ignore"}
        What to do when the concurrent control disagrees with history (p < 0.10). ``"drop"``
        falls back to Cochran-Armitage; ``"ignore"`` leaves only a note.
    scale : "X2" or float, optional
        For counts: a plate's variance over its mean, estimated from replicates or fixed.
    time : str, optional
        For rows per animal: the column of times on study, for the poly-k adjustment.
    k : float
        The power of the poly-k adjustment.
    continuity : bool
        Apply the NTP's continuity correction to the poly-k test.
    prior : str, array_like or frozen SciPy distribution
        For ``method="empirical-bayes"``; see `EmpiricalBayes`.

    Returns
    -------
    TrendTest

    Raises
    ------
    DataError
        For bad input.

    Warns
    -----
    HistoryConflictWarning
        If the concurrent control disagrees with history.

    Examples
    --------
    >>> import htcontrol as ht
    >>> test = ht.trend_test("tumors ~ dose | historical", ht.datasets.load("pivalolactone"))
    >>> test.symbol, round(test.chi2, 2), test.pvalue < 0.05
    ('OB', 4.02, True)
    """
    settings = Settings.read(
        alternative, calibrate, n_resamples, rng, on_conflict, scale, k, continuity, prior
    )
    given = formula, data, trials, exposure, history, current, term, scores, missing, time
    study = read_study(Source(*given, namespace=caller_namespace()))
    test, notes = run_trend_test(study, method, settings)
    issue_warnings(notes)
    return test


def compare_tests(
    formula: str,
    data: Any,
    *,
    trials: Any = None,
    exposure: Any = None,
    history: Any = None,
    current: Any = None,
    term: str | None = None,
    scores: Mapping[Any, float] | None = None,
    method: str | list[str] | None = None,
    alternative: str = "increasing",
    calibrate: bool | str = True,
    n_resamples: int | None = None,
    rng: Seed = 0,
    missing: Missing = "drop",
    on_conflict: str = "warn",
    scale: float | str | None = None,
    time: str | None = None,
    k: float = 3,
    continuity: bool = False,
    prior: Any = "constrained",
) -> pd.DataFrame:
    """Run every test of the family on the same data.

    The arguments are those of `trend_test`, and each row has the digits that it would give.
    `method` may list the names or symbols to keep.

    Returns
    -------
    DataFrame
        A row for each symbol, with `method`, `symbol`, `score`, `variance`, `statistic`, `chi2`,
        `pvalue`, `pvalue_asymptotic`, `mean`, `dispersion` and `note`. A test that does not apply
        has no numbers, and its note says why. Notes on the data are in ``attrs["notes"]``.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> table = ht.compare_tests("tumors ~ dose | historical", data, calibrate=False)
    >>> table.set_index("symbol").loc[["OB", "B", "CA"], "chi2"].round(2).tolist()
    [4.02, 7.27, 1.6]
    """
    settings = Settings.read(
        alternative, calibrate, n_resamples, rng, on_conflict, scale, k, continuity, prior
    )
    given = formula, data, trials, exposure, history, current, term, scores, missing, time
    study = read_study(Source(*given, namespace=caller_namespace()))
    table, notes = _compare(study, [method] if isinstance(method, str) else method, settings)
    issue_warnings(notes)
    return table


def _compare(
    study: Study, wanted: list[str] | None, settings: Settings
) -> tuple[pd.DataFrame, list[Note]]:
    applicability.check_tested_term(study)
    sample, notes = make_sample(study, settings)
    conflicts = check_history(sample, settings.on_conflict)[1]
    notes = [*study.rows.notes, *notes, *conflicts]
    methods = list(METHODS[study.family])
    if wanted is not None:
        scaled = sample.plates is not None
        methods = [applicability.named_method(study.family, name, scaled) for name in wanted]
    dropped = bool(conflicts) and settings.on_conflict == "drop"
    used = {
        method: method
        if applicability.has_source(sample, method) and not dropped
        else COCHRAN_ARMITAGE
        for method in methods
    }
    refusals = {method: applicability.refusal(sample, used[method]) for method in methods}
    runnable = list(dict.fromkeys(used[method] for method in methods if not refusals[method]))
    outcomes = run_tests(sample, runnable, settings.alternative, settings.plan(study))
    rows = []
    for method in methods:
        row: dict[str, Any] = dict.fromkeys([*_COLUMNS, "dispersion"], np.nan)
        row["note"] = refusals[method]
        if not refusals[method]:
            outcome = outcomes[used[method]]
            remarks = outcome_notes(sample, used[method], outcome)
            if used[method] is not method:
                why = "History conflicts and was dropped" if dropped else "There is no history"
                remarks.insert(0, f"{why}, so this is Cochran-Armitage.")
            if outcome.tail.kind in ("conditional", "two-part"):
                remarks.append(how_found(outcome.tail, settings.seed))
            test = TrendTest(study, settings, sample, used[method], outcome, None, remarks)
            row = {name: getattr(test, name) for name in row if name != "note"}
            row["note"] = " ".join(remarks)
        rows.append({"method": method.name, "symbol": method.symbol} | row)
    table = pd.DataFrame(rows)
    table.attrs["notes"] = [note.text for note in notes]
    table.attrs["alternative"] = settings.alternative
    return table, notes
