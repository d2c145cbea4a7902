"""Test for a dose-response trend, borrowing strength from historical controls."""

import importlib as _importlib
import typing as _typing

from htcontrol.errors import DataError, HistoryConflictWarning
from htcontrol.version import __version__

if _typing.TYPE_CHECKING:
    from htcontrol import datasets, plots
    from htcontrol.background.evaluation import HistoryEvaluation, evaluate_history
    from htcontrol.background.limits_result import PredictionLimits
    from htcontrol.background.prediction_limits import prediction_limits
    from htcontrol.bioassay.screening import screen
    from htcontrol.io.reading import read_table
    from htcontrol.io.send.api import read_send
    from htcontrol.litters.api import litter_trend_test
    from htcontrol.litters.result import LitterTest
    from htcontrol.planning.clusters import cluster_power, cluster_sample_size
    from htcontrol.planning.design import Design
    from htcontrol.regression.benchmark import BenchmarkDose
    from htcontrol.regression.gee_models import CountGEE, QuantalGEE
    from htcontrol.regression.gee_results import GEEResults
    from htcontrol.regression.influence import Influence
    from htcontrol.regression.likelihood_models import (
        BetaBinomial,
        BinomialBetaBinomial,
        NegativeBinomial,
        PoissonNegativeBinomial,
    )
    from htcontrol.regression.likelihood_results import LikelihoodRatioTest, LikelihoodResults
    from htcontrol.regression.prediction import Prediction
    from htcontrol.strata.api import mantel_haenszel
    from htcontrol.strata.result import ClusterTest, ConfidenceSet
    from htcontrol.study.reshaping import to_long
    from htcontrol.trend.api import trend_test
    from htcontrol.trend.comparison import compare_tests
    from htcontrol.trend.compatibility import CompatibilityTest, compatibility_test
    from htcontrol.trend.empirical_bayes import EmpiricalBayes, EmpiricalBayesResults
    from htcontrol.trend.result import TrendTest
    from htcontrol.trend.sensitivity import Sensitivity

# Names load on first use, so that `htcontrol --help` does not wait for statsmodels.
_HOMES = {
    "BenchmarkDose": "regression.benchmark",
    "BetaBinomial": "regression.likelihood_models",
    "BinomialBetaBinomial": "regression.likelihood_models",
    "ClusterTest": "strata.result",
    "CompatibilityTest": "trend.compatibility",
    "ConfidenceSet": "strata.result",
    "CountGEE": "regression.gee_models",
    "Design": "planning.design",
    "EmpiricalBayes": "trend.empirical_bayes",
    "EmpiricalBayesResults": "trend.empirical_bayes",
    "GEEResults": "regression.gee_results",
    "HistoryEvaluation": "background.evaluation",
    "Influence": "regression.influence",
    "LikelihoodRatioTest": "regression.likelihood_results",
    "LikelihoodResults": "regression.likelihood_results",
    "LitterTest": "litters.result",
    "NegativeBinomial": "regression.likelihood_models",
    "PoissonNegativeBinomial": "regression.likelihood_models",
    "Prediction": "regression.prediction",
    "PredictionLimits": "background.limits_result",
    "QuantalGEE": "regression.gee_models",
    "Sensitivity": "trend.sensitivity",
    "TrendTest": "trend.result",
    "cluster_power": "planning.clusters",
    "cluster_sample_size": "planning.clusters",
    "compare_tests": "trend.comparison",
    "compatibility_test": "trend.compatibility",
    "evaluate_history": "background.evaluation",
    "litter_trend_test": "litters.api",
    "mantel_haenszel": "strata.api",
    "prediction_limits": "background.prediction_limits",
    "read_send": "io.send.api",
    "read_table": "io.reading",
    "screen": "bioassay.screening",
    "to_long": "study.reshaping",
    "trend_test": "trend.api",
}

__all__ = [
    "BenchmarkDose",
    "BetaBinomial",
    "BinomialBetaBinomial",
    "ClusterTest",
    "CompatibilityTest",
    "ConfidenceSet",
    "CountGEE",
    "DataError",
    "Design",
    "EmpiricalBayes",
    "EmpiricalBayesResults",
    "GEEResults",
    "HistoryConflictWarning",
    "HistoryEvaluation",
    "Influence",
    "LikelihoodRatioTest",
    "LikelihoodResults",
    "LitterTest",
    "NegativeBinomial",
    "PoissonNegativeBinomial",
    "Prediction",
    "PredictionLimits",
    "QuantalGEE",
    "Sensitivity",
    "TrendTest",
    "__version__",
    "cluster_power",
    "cluster_sample_size",
    "compare_tests",
    "compatibility_test",
    "datasets",
    "evaluate_history",
    "litter_trend_test",
    "mantel_haenszel",
    "plots",
    "prediction_limits",
    "read_send",
    "read_table",
    "screen",
    "to_long",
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
