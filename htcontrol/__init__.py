"""Test for a dose-response trend, borrowing strength from historical controls."""

import importlib as _importlib
import typing as _typing

from htcontrol.errors import DataError, HistoryConflictWarning
from htcontrol.version import __version__

if _typing.TYPE_CHECKING:
    from htcontrol import datasets, plots
    from htcontrol.background.prediction_limits import prediction_limits
    from htcontrol.bioassay.screening import screen
    from htcontrol.io.reading import read_table
    from htcontrol.litters.api import litter_trend_test
    from htcontrol.planning.clusters import cluster_power, cluster_sample_size
    from htcontrol.planning.design import Design
    from htcontrol.regression.gee_models import CountGEE, QuantalGEE
    from htcontrol.regression.likelihood_models import (
        BetaBinomial,
        BinomialBetaBinomial,
        NegativeBinomial,
        PoissonNegativeBinomial,
    )
    from htcontrol.strata.api import mantel_haenszel
    from htcontrol.trend.api import compare_tests, trend_test
    from htcontrol.trend.compatibility import compatibility_test
    from htcontrol.trend.empirical_bayes import EmpiricalBayes

# Names load on first use, so that `htcontrol --help` does not wait for statsmodels.
_HOMES = {
    "BetaBinomial": "regression.likelihood_models",
    "BinomialBetaBinomial": "regression.likelihood_models",
    "CountGEE": "regression.gee_models",
    "Design": "planning.design",
    "EmpiricalBayes": "trend.empirical_bayes",
    "NegativeBinomial": "regression.likelihood_models",
    "PoissonNegativeBinomial": "regression.likelihood_models",
    "QuantalGEE": "regression.gee_models",
    "cluster_power": "planning.clusters",
    "cluster_sample_size": "planning.clusters",
    "compare_tests": "trend.api",
    "compatibility_test": "trend.compatibility",
    "litter_trend_test": "litters.api",
    "mantel_haenszel": "strata.api",
    "prediction_limits": "background.prediction_limits",
    "read_table": "io.reading",
    "screen": "bioassay.screening",
    "trend_test": "trend.api",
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
