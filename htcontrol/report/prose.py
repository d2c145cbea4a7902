"""The report's sentences: findings, methods and references."""

import pandas as pd

from htcontrol.bioassay.screening import COMMON_LEVEL, RARE_LEVEL
from htcontrol.display import wording
from htcontrol.trend.notes import origin
from htcontrol.trend.result import CONFLICT_LEVEL, TrendTest
from htcontrol.trend.sensitivity import LEVEL

_REFERENCES = {
    "Armitage (1955)": (
        "Armitage P (1955). Tests for linear trends in proportions and frequencies. Biometrics "
        "11, 375–386."
    ),
    "Bailer and Portier (1988)": "Bailer AJ, Portier CJ (1988). Biometrics 44, 417–431.",
    "Bieler and Williams (1993)": "Bieler GS, Williams RL (1993). Biometrics 49, 793–801.",
    "Cochran (1954)": (
        "Cochran WG (1954). Some methods for strengthening the common χ² tests. Biometrics 10, "
        "417–451."
    ),
    "Kikuchi and Yanagawa (1988)": (
        "Kikuchi Y, Yanagawa T (1988). Incorporating historical information in testing for a "
        "trend in Poisson means. Annals of the Institute of Statistical Mathematics 40, 367–379."
    ),
    "Krewski et al. (1995)": (
        "Krewski D, Smythe RT, Dewanji A, Szyszkowicz M (1995). Bootstrapping an empirical Bayes "
        "estimator of the distribution of historical controls in carcinogen bioassay. Journal of "
        "Statistical Planning and Inference 43, 215–228."
    ),
    "Leroux et al.": (
        "Leroux BG, Fung KY, Krewski D, Prentice RL. The use of historical control data in "
        "testing for trend in counts."
    ),
    "Prentice et al. (1992)": (
        "Prentice RL, Smythe RT, Krewski D, Mason M (1992). On the use of historical control data "
        "to estimate dose response trends in quantal bioassay. Biometrics 48, 459–478."
    ),
    "Tarone (1982)": (
        "Tarone RE (1982). The use of historical control information in testing for a trend in "
        "proportions, and in Poisson means. Biometrics 38, 215–220 and 457–462."
    ),
}


def screen_finding(
    table: pd.DataFrame, names: list[str], alternative: str, adjust: str | None
) -> str:
    """State a screen's result."""
    tested, fda = int(table["pvalue"].notna().sum()), table["fda_level"].notna().any()
    adjusted = table["pvalue_adjusted"] <= LEVEL
    found = [
        name
        for name, hit in zip(names, table["fda_significant"] if fda else adjusted, strict=True)
        if hit
    ]
    basis = f"adjusted ({adjust})" if adjust else "unadjusted"
    rule = "by FDA’s rule, without history" if fda else f"at the {LEVEL:g} level, {basis}"
    count = {0: "none shows", 1: "one shows"}.get(len(found), f"{len(found)} show")
    text = (
        f"Of {wording.counted(tested, 'endpoint')} tested, {count} {wording.trend(alternative)} "
        f"that is significant {rule}"
    )
    text += f": {'; '.join(found[:10])}{'; and others' * (len(found) > 10)}." if found else "."
    if fda and adjust:
        borrowing = table["symbol"].dropna().ne("CA").any()
        text += (
            f" {'With history, and after' if borrowing else 'After'} adjustment "
            f"for all endpoints ({adjust}), {adjusted.sum() or 'none'} "
            f"{'are' if adjusted.sum() > 1 else 'is'} significant at {LEVEL:g}."
        )
    if tested < len(table):
        text += f" {wording.counted(len(table) - tested, 'endpoint')} could not be tested."
    return text


def methods(test: TrendTest) -> str:
    """Describe one test."""
    method, settings, alone = test._method, test._settings, test.without_history
    if test._sample.animals is not None:
        plain = (
            f"the poly-{settings.k:g} test of Bailer and Portier (1988), with the variance of "
            "Bieler and Williams (1993)"
        )
    else:
        plain = "the test of Cochran (1954) and Armitage (1955)"
    parts = [f"Trend was tested with {plain}."]
    if method.borrows:
        parts = [
            f"Trend was tested with the {method.name} score test ({method.symbol}) of "
            f"{method.paper}, which borrows strength from historical controls."
        ]
    if settings.calibrate:
        parts.append(origin(test._outcome.tail, settings.seed))
    else:
        parts.append("The p-values are asymptotic, and can be too small when events are few.")
    if test._outcome.parts:
        parts.append(
            "It is not the paper's. It joins the exact mid-p of the trend within the study to the "
            "mid-p of the study's total under the fitted background, and limits what the second "
            "can add."
        )
    if method.borrows:
        exact = ", with its exact conditional p-value" * (alone._outcome.tail.kind == "exact")
        parts.append(f"The analysis without history is {plain}{exact}.")
        parts.append(
            "The concurrent control was compared with the distribution fitted to history, and a "
            f"two-sided p-value below {CONFLICT_LEVEL:g} counts as a conflict"
            + (", in which case history was dropped." if settings.on_conflict == "drop" else ".")
        )
    return " ".join(parts)


def screen_methods(typical: TrendTest, adjust: str | None) -> str:
    """Describe a screen, by one of its tests."""
    parts = [methods(typical)]
    if adjust:
        parts.append(
            f"The adjusted p-values allow for all endpoints (statsmodels’ method “{adjust}”)."
        )
    if "fda" in typical._study.family.options and typical.alternative == "increasing":
        parts.append(
            f"FDA’s rule asks for p ≤ {RARE_LEVEL:g} where the historical rate is 1% or less, "
            f"and p ≤ {COMMON_LEVEL:g} elsewhere. It is applied to the unadjusted one-sided "
            "p-value without history, for which it was made."
        )
    return " ".join(parts)


def references(text: str) -> list[str]:
    """List the papers that a text cites."""
    return [entry for citation, entry in _REFERENCES.items() if citation in text]
