"""The table of methods, which every entry point reads."""

from dataclasses import dataclass
from typing import Literal

from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.family import Family
from htcontrol.families.poisson import POISSON


@dataclass(frozen=True)
class Estimator:
    """A null model and a way to fit it. Methods that share one share their draws and fits."""

    by: Literal["likelihood", "equations", "moments", "shrinkage"]
    source: Literal["all", "history", "current"]
    background: Literal["exchangeable", "fixed"]


@dataclass(frozen=True)
class Method:
    """One statistic.

    Attributes
    ----------
    at
        Where the unit variance is taken: at the background's `prior`, at its `posterior` given
        the current study, or at its posterior given the concurrent `control`.
    uncertainty
        How the variance allows for estimating the null model: by `observed` information, by
        observed information on the `mean` alone, by `expected` information, or not (`known`).
    """

    symbol: str
    name: str
    estimator: Estimator
    at: Literal["prior", "posterior", "control"]
    uncertainty: Literal["observed", "mean", "expected", "known"]
    paper: str

    @property
    def borrows(self) -> bool:
        """Whether the method uses history."""
        return self.estimator.source != "current"

    @property
    def mixed_normal(self) -> bool:
        """Whether the statistic's limit is a scale mixture of normal distributions."""
        return self.estimator.background == "exchangeable" and self.at == "prior"

    @property
    def two_part(self) -> bool:
        """Whether the method rests on the null fit that the two-part p-value has."""
        return self.name == "exchangeable" and self.estimator.source == "all"

    @property
    def takes_scale(self) -> bool:
        """Whether the method needs only moments, and so allows extra-Poisson plates."""
        return self.estimator.by != "likelihood"


_ML = Estimator("likelihood", "all", "exchangeable")
_EE = Estimator("equations", "all", "exchangeable")
_ML_FIXED = Estimator("likelihood", "all", "fixed")
_EE_FIXED = Estimator("equations", "all", "fixed")
ML_HISTORY = Estimator("likelihood", "history", "exchangeable")
EE_HISTORY = Estimator("equations", "history", "exchangeable")
_M_HISTORY = Estimator("moments", "history", "exchangeable")
_SHRINKAGE = Estimator("shrinkage", "history", "exchangeable")
_CURRENT = Estimator("equations", "current", "fixed")

_PRENTICE, _LEROUX = "Prentice et al. (1992)", "Leroux et al."
_TARONE, _KY = "Tarone (1982)", "Kikuchi and Yanagawa (1988)"

COCHRAN_ARMITAGE = Method(
    "CA", "cochran-armitage", _CURRENT, "prior", "expected", "Cochran (1954), Armitage (1955)"
)
EMPIRICAL_BAYES = Method(
    "EB", "empirical-bayes", _SHRINKAGE, "prior", "known", "Krewski et al. (1995)"
)

# A plain name picks the first row that has it.
METHODS: dict[Family, tuple[Method, ...]] = {
    BINOMIAL: (
        Method("OB", "exchangeable", _ML, "posterior", "mean", _PRENTICE),
        Method("OB-expected", "exchangeable", _ML, "prior", "mean", _PRENTICE),
        Method("OB-historical", "exchangeable", ML_HISTORY, "posterior", "mean", _PRENTICE),
        Method("OE", "exchangeable-gee", _EE, "prior", "expected", _PRENTICE),
        Method("OE-historical", "exchangeable-gee", EE_HISTORY, "prior", "expected", _PRENTICE),
        Method("B", "fixed", _ML_FIXED, "prior", "observed", _PRENTICE),
        Method("EQ", "fixed-gee", _EE_FIXED, "prior", "expected", _PRENTICE),
        Method("T-historical", "tarone", ML_HISTORY, "posterior", "known", _TARONE),
        Method("T", "tarone", _ML, "posterior", "known", _PRENTICE),
        EMPIRICAL_BAYES,
        COCHRAN_ARMITAGE,
    ),
    POISSON: (
        Method("NBO", "exchangeable", _ML, "posterior", "observed", _LEROUX),
        Method("NBE", "exchangeable", _ML, "prior", "expected", _LEROUX),
        Method("EE-NBO", "exchangeable-gee", _EE, "posterior", "expected", _LEROUX),
        Method("EE-NBE", "exchangeable-gee", _EE, "prior", "expected", _LEROUX),
        Method("PO", "fixed", _ML_FIXED, "prior", "observed", _LEROUX),
        Method("PE", "fixed", _ML_FIXED, "prior", "expected", _LEROUX),
        Method("EE-P", "fixed-gee", _EE_FIXED, "prior", "expected", _LEROUX),
        Method("T-ML", "tarone", ML_HISTORY, "posterior", "known", _TARONE),
        Method("T-EE", "tarone", EE_HISTORY, "posterior", "known", _TARONE),
        Method("T-M", "tarone", _M_HISTORY, "posterior", "known", _TARONE),
        Method("KY-ML", "kikuchi-yanagawa", ML_HISTORY, "control", "known", _KY),
        Method("KY-EE", "kikuchi-yanagawa", EE_HISTORY, "control", "known", _KY),
        Method("KY-M", "kikuchi-yanagawa", _M_HISTORY, "control", "known", _KY),
        COCHRAN_ARMITAGE,
    ),
}


def find_method(family: Family, wanted: str) -> Method | None:
    """Look up a symbol or a plain name, in any letter case."""
    key = wanted.strip().lower().replace("_", "-").replace("–", "-")
    return next((m for m in METHODS[family] if key in (m.symbol.lower(), m.name)), None)


def moment_twin(family: Family, method: Method) -> Method:
    """Return the estimating-equation test that stands in for a likelihood one."""
    names = (method.name, method.name + "-gee")
    return next(
        m for m in METHODS[family] if m.takes_scale and m.name in names and m.at == method.at
    )
