"""The current background equals history's mean; Prentice et al., section 2, Leroux et al., 2.2."""

from htcontrol.background.estimators import EE_FIXED, ML_FIXED
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON
from htcontrol.trend.methods.score_test import LEROUX, MOMENTS_ONLY, PRENTICE, ScoreTest
from htcontrol.trend.variances import EXPECTED, OBSERVED, PRIOR

_ASSUMED = (
    "this study's background rate equals the historical mean{}. If it varies as the historical "
    "rates do, the evidence is overstated"
)
ASSUMED_FIXED = _ASSUMED.format("")

FIXED = [
    *ScoreTest.table(
        "fixed",
        ASSUMED_FIXED,
        ("B", BINOMIAL, PRENTICE, ML_FIXED, PRIOR, OBSERVED),
        ("PO", POISSON, LEROUX, ML_FIXED, PRIOR, OBSERVED, "EE-P"),
        ("PE", POISSON, LEROUX, ML_FIXED, PRIOR, EXPECTED, "EE-P"),
    ),
    *ScoreTest.table(
        "fixed-gee",
        _ASSUMED.format(MOMENTS_ONLY),
        ("EQ", BINOMIAL, PRENTICE, EE_FIXED, PRIOR, EXPECTED),
        ("EE-P", POISSON, LEROUX, EE_FIXED, PRIOR, EXPECTED),
    ),
]
