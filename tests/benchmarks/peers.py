"""No peer has our tests, so each is timed on the fit or the p-value that it shares with us."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.stats.contingency_tables import StratifiedTable

import htcontrol as ht
from htcontrol.background.null_fit import Controls, maximum_likelihood
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON
from tests import plain
from tests.benchmarks.measure import seconds
from tests.examples import REVERTANTS, TUMORS
from tests.peers import has_r, run_r
from tests.verdicts import check, show

# Each peer's package, its call, and how to read the mean and the dispersion from its result.
R_FITS = {
    "VGAM": (
        "vglm(cbind(x, n - x) ~ 1, betabinomial)",
        "c(Coef(f)[1], Coef(f)[2] / (1 - Coef(f)[2]))",
    ),
    "glmmTMB": (
        "glmmTMB(cbind(x, n - x) ~ 1, data.frame(x, n), family = betabinomial())",
        "c(plogis(fixef(f)$cond), 1 / sigma(f))",
    ),
    "MASS": ("glm.nb(x ~ 1 + offset(log(n)))", "exp(coef(f)) * c(1, 1 / f$theta)"),
}


class PlainBetaBinomial(GenericLikelihoodModel):
    """What a user would write: SciPy's density, with statsmodels' numerical derivatives."""

    def loglikeobs(self, params):
        mean, gamma = special.expit(params[0]), np.exp(params[1])
        return stats.betabinom.logpmf(self.endog, self.exog[:, 0], mean / gamma, (1 - mean) / gamma)


def _in_r(package, call, answer, **vectors):
    """Return the best time of warm calls, as R itself measures it, and the answer."""
    if not has_r(package):
        print(f"Skipped: {package} needs R and Debian's r-cran-{package.lower()}.\n")
        return None
    code = f"""library({package}); run <- function() {call}; f <- run(); f <- run()
        times <- replicate(31, {{ t <- Sys.time(); run(); as.numeric(Sys.time() - t, "secs") }})
        c(min(times), {answer})"""
    time, *found = run_r(code, **vectors)
    return time, found


def _null_fits(name, family, peers):
    """Return the data, each peer's time and our call, having checked that the estimates agree."""
    data = ht.datasets.load(name)
    x, n = data[data["historical"]].iloc[:, 1:3].to_numpy(float).T

    def ours():
        return maximum_likelihood(Controls(family, x[None], n))

    timed = {peer: _in_r(peer, *R_FITS[peer], x=x, n=n) for peer in peers}
    if family is BINOMIAL:
        model = PlainBetaBinomial(x, n[:, None], extra_params_names=["log gamma"])
        model.df_model, model.k_constant = 0, 1
        generic = partial(model.fit, [-2, -3], "bfgs", disp=0, gtol=1e-7)
        found = generic().params
        timed["GenericLikelihoodModel"] = (
            seconds(generic),
            [special.expit(found[0]), np.exp(found[1])],
        )
    times = {peer: result[0] for peer, result in timed.items() if result}
    for peer in times:
        check(
            f"{name}: {peer}'s estimates agree",
            np.allclose(timed[peer][1], np.ravel(ours()[:2]), 1e-3),
        )
    return data, times, ours


def _coin(ours, x, n, d, stratum):
    """Time coin's exact test of some tables, whose animals are laid out beforehand."""
    rows = np.column_stack([x, n - x]).ravel().astype(int)
    animals = {"y": np.tile([0, 1], len(x)), "d": np.repeat(d, 2), "s": np.repeat(stratum, 2)}
    call = (
        "independence_test(d ~ factor(y) | factor(s), alternative = 'greater', distribution = "
        "'exact')"
    )
    peer = _in_r("coin", call, "pvalue(f)", **{k: v.repeat(rows) for k, v in animals.items()})
    if peer:
        check("coin's exact p-value agrees", np.isclose(peer[1][0], ours().pvalue, 1e-6, 0))
    return peer and peer[0], ours


def _exact(data):
    now = data[~data["historical"]]
    x, n, d = now[["tumors", "animals", "dose"]].to_numpy().T
    return _coin(partial(ht.trend_test, "tumors ~ dose", now), x, n, d, 0 * d)


def _peto():
    found = ht.read_send(ht.datasets.path("simulated_send"))
    rats = found.query("study == 'SIM-2025' and sex == 'F' and finding.str.startswith('CARCINOMA')")
    rats = rats[["dose", "day", "affected", "fatal"]]
    tables = plain.peto_tables(
        rats["dose"], rats["day"], rats["affected"], rats["fatal"], [364, 546, 644, 727]
    )
    cells = pd.concat([table.assign(stratum=i) for i, table in enumerate(tables)]).reset_index()
    ours = partial(
        ht.trend_test,
        "affected ~ dose",
        rats,
        method="peto",
        time="day",
        fatal="fatal",
        intervals=[364, 546, 644, 727],
    )
    return _coin(ours, *cells[["x", "n", "dose", "stratum"]].to_numpy(float).T)


def _strata():
    cells = np.random.default_rng(0).integers(1, 20, (10_000, 2, 2))
    data = pd.DataFrame(cells.reshape(-1, 2), columns=["x", "y"])
    data = data.assign(site=data.index // 2, arm=1 - data.index % 2)
    ours = partial(ht.mantel_haenszel, "x + y ~ arm | site", data)
    wide = data.set_index(["site", "arm"])
    listed, stacked = list(cells), cells.transpose(1, 2, 0).copy()

    def from_frame():
        return StratifiedTable(
            [rows.to_numpy() for _, rows in wide.groupby("site")]
        ).test_null_odds()

    check(
        "StratifiedTable's statistic agrees",
        np.isclose(ours().tests.loc["MH", "chi2"], from_frame().statistic),
    )

    def both(tables):
        return lambda: ht.mantel_haenszel(tables).pvalue, seconds(
            lambda: StratifiedTable(tables).test_null_odds()
        )

    return {  # our call, and the peer's time
        "a frame": (ours, seconds(from_frame)),
        "a list of tables": both(listed),
        "a 2 x 2 x K array": both(stacked),
    }


def run(jobs):
    rats, beta, beta_fit = _null_fits("mammary_adenoma", BINOMIAL, ["VGAM", "glmmTMB"])
    ames, gamma, gamma_fit = _null_fits("coal_tar", POISSON, ["MASS"])
    vgam, (coin, exact), (coin_peto, peto) = beta.get("VGAM"), _exact(rats), _peto()

    def full(model, formula, data):
        return lambda: model.from_formula(formula, data).fit()

    history = "fit of history alone"
    rows = [  # our task, the call, the peer's task, its time, and the least speed-up to accept
        *(
            (
                f"beta-binomial {history}",
                beta_fit,
                f"{peer}, the same",
                beta[peer],
                50 if peer == "VGAM" else 1,
            )
            for peer in beta
        ),
        (f"negative binomial {history}", gamma_fit, "MASS glm.nb, the same", gamma.get("MASS"), 3),
        (
            "trend_test, asymptotic",
            partial(ht.trend_test, TUMORS, rats, calibrate=False),
            f"VGAM, {history}",
            vgam,
            5,
        ),
        (
            "trend_test, 9,999 refits",
            partial(ht.trend_test, TUMORS, rats, calibrate="bootstrap"),
            "VGAM, 5 such fits",
            vgam and 5 * vgam,
            1,
        ),
        *(
            (f"{model.__name__} fit", full(model, *given), f"VGAM, {history}", vgam, 10)
            for model, given in (
                (ht.BetaBinomial, (TUMORS, rats)),
                (ht.BinomialBetaBinomial, (TUMORS, rats)),
                (ht.NegativeBinomial, (REVERTANTS, ames)),
                (ht.PoissonNegativeBinomial, (REVERTANTS, ames)),
            )
        ),
        ("exact Cochran-Armitage", exact, "coin, exact", coin, 1),
        ("exact Peto", peto, "coin, exact, given the strata", coin_peto, 1),
        *(
            (f"mantel_haenszel, {form}", call, "StratifiedTable, 10,000 strata", time, 1)
            for form, (call, time) in _strata().items()
        ),
    ]
    timed = cache(seconds)  # a call that meets several peers is timed once
    table = pd.DataFrame(
        [
            (task, 1e3 * timed(call), peer, 1e3 * time, least)
            for task, call, peer, time, least in rows
            if time
        ],
        columns=["htcontrol", "ms", "peer", "peer's ms", "goal"],
    )
    table.insert(4, "times as fast", table["peer's ms"] / table["ms"])
    show("\nBest times", table, 2)
    for task, _, peer, _, ratio, least in table.itertuples(index=False):
        check(f"{task}: {ratio:.1f} times as fast as {peer}; the goal is {least}", ratio >= least)
