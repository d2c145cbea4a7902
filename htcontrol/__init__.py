"""Test for a dose-response trend, borrowing strength from historical controls."""

import importlib as _importlib
import typing as _typing

from htcontrol.errors import DataError, HistoryConflictWarning
from htcontrol.version import __version__

if _typing.TYPE_CHECKING:
    from htcontrol import datasets, plots
    from htcontrol.analysis.clusters import mantel_haenszel
    from htcontrol.analysis.compatibility import compatibility_test
    from htcontrol.analysis.limits import prediction_limits
    from htcontrol.analysis.litters import litter_trend_test
    from htcontrol.analysis.planning import cluster_power, cluster_sample_size
    from htcontrol.analysis.screening import screen
    from htcontrol.analysis.trend import compare_tests, trend_test
    from htcontrol.data.files.reading import read_table
    from htcontrol.models.design import Design
    from htcontrol.models.empirical_bayes import EmpiricalBayes
    from htcontrol.models.gee import CountGEE, QuantalGEE
    from htcontrol.models.likelihood import (
        BetaBinomial,
        BinomialBetaBinomial,
        NegativeBinomial,
        PoissonNegativeBinomial,
    )

# Names load on first use, so that `htcontrol --help` does not wait for statsmodels.
_HOMES = {
    "BetaBinomial": "models.likelihood",
    "BinomialBetaBinomial": "models.likelihood",
    "CountGEE": "models.gee",
    "Design": "models.design",
    "EmpiricalBayes": "models.empirical_bayes",
    "NegativeBinomial": "models.likelihood",
    "PoissonNegativeBinomial": "models.likelihood",
    "QuantalGEE": "models.gee",
    "cluster_power": "analysis.planning",
    "cluster_sample_size": "analysis.planning",
    "compare_tests": "analysis.trend",
    "compatibility_test": "analysis.compatibility",
    "litter_trend_test": "analysis.litters",
    "mantel_haenszel": "analysis.clusters",
    "prediction_limits": "analysis.limits",
    "read_table": "data.files.reading",
    "screen": "analysis.screening",
    "trend_test": "analysis.trend",
}

__all__ = [
    "BetaBinomial",
    "BinomialBetaBinomial",
    "CountGEE",
    "DataError",
    "Design",
    "EmpiricalBayes",
    "HistoryConflictWarning",
    "NegativeBinomial",
    "PoissonNegativeBinomial",
    "QuantalGEE",
    "__version__",
    "cluster_power",
    "cluster_sample_size",
    "compare_tests",
    "compatibility_test",
    "datasets",
    "litter_trend_test",
    "mantel_haenszel",
    "plots",
    "prediction_limits",
    "read_table",
    "screen",
    "trend_test",
]


def __getattr__(name: str) -> _typing.Any:
    if name in ("datasets", "plots"):
        return _importlib.import_module(f"htcontrol.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'htcontrol' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"htcontrol.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
