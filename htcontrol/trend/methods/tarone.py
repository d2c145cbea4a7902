"""The background's distribution is taken as known; Leroux et al., section 1."""

from htcontrol.background.estimators import EE_HISTORY, ML, ML_HISTORY, MOMENTS_HISTORY
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON
from htcontrol.trend.methods.score_test import PRENTICE, ScoreTest
from htcontrol.trend.variances import CONTROL, KNOWN, POSTERIOR

_TARONE, _KY = "Tarone (1982)", "Kikuchi and Yanagawa (1988)"
_ASSUMED = (
    "this study's background rate is a draw from a distribution whose estimate is taken as known"
)

TARONE = [
    *ScoreTest.table(
        "tarone",
        _ASSUMED,
        ("T-historical", BINOMIAL, _TARONE, ML_HISTORY, POSTERIOR, KNOWN),
        ("T", BINOMIAL, PRENTICE, ML, POSTERIOR, KNOWN),
        ("T-ML", POISSON, _TARONE, ML_HISTORY, POSTERIOR, KNOWN, "T-EE"),
        ("T-EE", POISSON, _TARONE, EE_HISTORY, POSTERIOR, KNOWN),
        ("T-M", POISSON, _TARONE, MOMENTS_HISTORY, POSTERIOR, KNOWN, "T-EE"),
    ),
    *ScoreTest.table(
        "kikuchi-yanagawa",
        f"{_ASSUMED}; the variance is that at the concurrent control",
        ("KY-ML", POISSON, _KY, ML_HISTORY, CONTROL, KNOWN, "KY-EE"),
        ("KY-EE", POISSON, _KY, EE_HISTORY, CONTROL, KNOWN),
        ("KY-M", POISSON, _KY, MOMENTS_HISTORY, CONTROL, KNOWN, "KY-EE"),
    ),
]
