"""Test every endpoint of a long table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.bioassay.endpoints import Endpoint, split_endpoints
from htcontrol.display import wording
from htcontrol.errors import DataError, HistoryConflictWarning, Note, issue_warnings
from htcontrol.numerics.parallel import run_tasks
from htcontrol.study.reader import Reader
from htcontrol.study.reading import read_study
from htcontrol.trend.analysis import analyse
from htcontrol.trend.settings import Settings

RARE, RARE_LEVEL, COMMON_LEVEL = 0.01, 0.025, 0.005
COLUMNS = (
    *("incidences", "historical_studies", "historical_rate", "historical_min", "historical_max"),
    *("symbol", "statistic", "pvalue", "pvalue_without_history", "pvalue_adjusted"),
    *("pvalue_compatibility", "fda_level", "fda_significant", "tipping_point", "note"),
)


def screen(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    adjust: str | None = "holm",
    n_jobs: int = 1,
    *,
    trials: str | float | None = None,
    exposure: str | float | None = None,
    history: Any = None,
    current: Any = None,
    term: str | None = None,
    scores: Mapping[Any, float] | None = None,
    method: str = "exchangeable",
    missing: arguments.Missing = "drop",
    time: str | None = None,
    weights: str | float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run `trend_test` on every endpoint, each with its own history.

    An endpoint's digits are those of a single test, whatever the workers or the order.
    One that fails or has no history gets a note, and the rest go on.

    Parameters
    ----------
    by : str or list of str
        The columns that name an endpoint, in `data` and in `history`.
    adjust : str or None
        A method of statsmodels' `multipletests`.
    n_jobs : int
        The joblib workers. Under ``joblib.parallel_config(backend="dask")``, a Dask cluster's.
    **options
        The other arguments of `trend_test`.

    Returns
    -------
    DataFrame
        The `by` columns; `incidences` by dose; `historical_studies`, `historical_rate`,
        `historical_min` and `historical_max`; `symbol`, `statistic`, `pvalue`,
        `pvalue_without_history`, `pvalue_adjusted` and `pvalue_compatibility`; `fda_level` (0.025
        if the background is 1% or less, else 0.005) and `fda_significant` (whether
        `pvalue_without_history` is at most that), both only for a one-sided test of increase in
        proportions; `tipping_point` and `note`.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("simulated_bioassay")
    >>> table = ht.screen("affected ~ dose | study", data, by=["sex", "organ", "tumor"])
    >>> table.loc[table["fda_significant"], "organ"].tolist()
    ['Kidney']
    """
    settings, by = Settings.read(**options), [by] if isinstance(by, str) else list(by)
    if clash := set(by) & set(COLUMNS):
        raise DataError(f"The result has its own column {clash.pop()!r}. Rename that of by=.")
    if adjust != "holm":  # find a misspelling now; statsmodels' Holm is slow even on one value
        _adjusted(np.full(1, 0.5), adjust)
    given = formula, data, trials, exposure, history, current, term, scores, missing, time
    reader = Reader(*given, weights)
    endpoints, notes = split_endpoints(reader, by), reader.notes
    tasks = [(endpoint, method, settings) for endpoint in endpoints]
    rows = run_tasks(_row, tasks, arguments.workers(n_jobs), "Screening")
    table = pd.DataFrame(rows, columns=COLUMNS)
    tested = table["pvalue"].notna()
    if not tested.any():
        raise DataError(f"No endpoint could be tested. {rows[0]['error']}")
    table.loc[tested, "pvalue_adjusted"] = _adjusted(table.loc[tested, "pvalue"].to_numpy(), adjust)
    met = (table["pvalue_without_history"] <= table["fda_level"]).astype("boolean")
    table["fda_significant"] = met.mask(table["fda_level"].isna())
    table = table.astype(
        {"historical_studies": "Int64", "pvalue_compatibility": float, "tipping_point": float}
    )
    notes += _screen_notes(rows, int(tested.sum()), adjust)
    issue_warnings(notes)
    table = pd.concat([pd.DataFrame([e.labels for e in endpoints], columns=by), table], axis=1)
    table.attrs["notes"] = [note.text for note in notes]
    table.attrs["alternative"] = settings.alternative
    return table


def _screen_notes(rows: list[dict[str, Any]], tested: int, adjust: str | None) -> list[Note]:
    """Count what the rows' notes warn of. Some conflicts are expected by chance alone."""
    counts = Counter(kind for row in rows for kind in row.get("warnings", ()))
    notes = [
        Note(f"{count} of {len(rows)} endpoints {what}: see their notes.", warning)
        for count, what, warning in (
            (len(rows) - tested, "were not tested", UserWarning),
            (counts[UserWarning], "have a warning about their data", UserWarning),
            (counts[HistoryConflictWarning], "have a control that conflicts with history", None),
        )
        if count
    ]
    texts = Counter(text for row in rows for text in row.get("warned", ()))
    notes += [
        Note(f"In {wording.counted(n, 'endpoint')}: {text}", UserWarning)
        for text, n in texts.most_common(3)
    ]
    resamples = max(row.get("resamples", 0) for row in rows)
    if adjust is not None and resamples and tested / (resamples + 1) > 0.05:
        text = (
            f"With {resamples:,} resamples and {tested:,} endpoints, a lone effect cannot reach "
            "0.05 after adjustment. Raise n_resamples."
        )
        notes.append(Note(text, UserWarning))
    return notes


def _adjusted(pvalues: np.ndarray, adjust: str | None) -> np.ndarray:
    from statsmodels.stats.multitest import multipletests  # slow to load

    try:
        with np.errstate(divide="ignore"):
            return pvalues if adjust is None else multipletests(pvalues, method=adjust)[1]
    except (ValueError, AttributeError, TypeError):
        raise DataError(
            f"adjust={adjust!r} is not known. Try 'holm', 'bonferroni', 'fdr_bh' or None."
        ) from None


def _row(endpoint: Endpoint, method: str, settings: Settings) -> dict[str, Any]:
    try:
        test = analyse(read_study(Reader(**endpoint.reading)), method, settings)
    except DataError as error:
        return {"note": f"Not tested. {error}", "error": str(error)}
    study, remarks = test.study, [endpoint.note, *(note.text for note in test.notes)]
    if test.alone is not test and test.alone.outcome.variance > 0:
        remarks += [f"Without history: {text[0].lower()}{text[1:]}" for text, _ in test.alone.notes]
    doses, events, sizes = study.dose_groups
    past, past_sizes = study.history
    row: dict[str, Any] = {
        "incidences": ", ".join(f"{x:.0f}/{n:.10g}" for x, n in zip(events, sizes, strict=True)),
        "historical_studies": len(past),
        "symbol": test.method.symbol,
        "statistic": test.outcome.z,
        "pvalue": test.outcome.tail.pvalue,
        "pvalue_without_history": test.alone.outcome.tail.pvalue,
        "pvalue_compatibility": test.check and test.check.pvalue,
        "tipping_point": test.tipping_point,
        "warnings": {note.warning for note in test.notes},
        "warned": [note.text for note in test.notes if note.warning is UserWarning],
        "resamples": test.outcome.tail.resamples,
    }
    if test.stands_alone:
        remarks.append("The finding stands without history.")
    # FDA's levels were set for the one-sided test of increase without history.
    fda = "fda" in study.family.options and settings.alternative == "increasing"
    background = events[0] / sizes[0]
    if len(past):
        background, rates = past.sum() / past_sizes.sum(), past / past_sizes
        row |= {
            "historical_rate": background,
            "historical_min": rates.min(),
            "historical_max": rates.max(),
        }
    elif fda:
        group = "concurrent control" if doses[0] == 0 else "lowest dose"
        remarks.append(f"With no history, FDA's level follows the {group}.")
    if fda:
        row["fda_level"] = RARE_LEVEL if background <= RARE else COMMON_LEVEL
    return row | {"note": " ".join(filter(None, remarks))}
