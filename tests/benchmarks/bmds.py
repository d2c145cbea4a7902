"""Benchmark doses beside those of EPA's pybmds, on 733 published data sets.

Each disagreement is judged by a plain profile likelihood, which shares no code with either.
"""

import importlib.util
import time
import warnings
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special
from statsmodels.genmod.families import links

import htcontrol as ht
from tests.examples import ROOT
from tests.verdicts import check, show

LINKS = {"logit": (special.log_expit, special.logit), "probit": (special.log_ndtr, special.ndtri)}
DROP, CLOSE = special.ndtri(0.05) ** 2 / 2, 0.01


def _ours(data, link):
    options = {"link": links.Probit()} if link == "probit" else {}
    fit = ht.BetaBinomial.from_formula("obs / n ~ dose", data, **options).fit()
    found = fit.benchmark_dose()
    return found.bmd, found.lower, found.upper


def _theirs(data, link):
    import pybmds
    from pybmds.models import dichotomous

    if len(data) < 3:  # which it refuses
        return np.nan, np.nan, np.nan
    doses, sizes, events = (data[name].tolist() for name in ("dose", "n", "obs"))
    kind = dichotomous.Logistic if link == "logit" else dichotomous.Probit
    found = kind(pybmds.DichotomousDataset(doses=doses, ns=sizes, incidences=events)).execute()
    return found.bmd, found.bmdl, found.bmdu, bool(np.any(found.parameters.bounded))


def _height(data, link, dose):
    """Return the largest log-likelihood among the curves with this benchmark dose."""
    (log_mean, predictor), (d, n, x) = LINKS[link], data[["dose", "n", "obs"]].to_numpy(float).T

    def loss(start):
        eta = start + (predictor(0.1 + 0.9 * np.exp(log_mean(start))) - start) * d / dose
        return -(x * log_mean(eta) + (n - x) * log_mean(-eta)).sum()

    grid = np.append(-np.geomspace(3000, 8, 60), np.linspace(-7.9, 5, 60))
    best = int(np.argmin([loss(start) for start in grid]))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return -optimize.minimize_scalar(loss, bounds=ends, options={"xatol": 1e-9}).fun


def verdict(data, link, ours, theirs):
    if np.allclose(ours[:2], theirs[:2], CLOSE, 0):
        return "agree within 1%"
    if not np.isfinite(ours[0]):
        return "flat or falling: ours has no finite dose"
    if len(data) < 3:
        return "two groups, which pybmds refuses"
    if not np.min(theirs[:2]) > 0:
        return "pybmds gives no dose or no limit"
    top, other = (_height(data, link, own[0]) for own in (ours, theirs))
    if not np.isclose(ours[0], theirs[0], CLOSE, 0):
        if abs(top - other) < 1e-4:
            return "equally likely: the likelihood is flat"
        return (
            "our fit is likelier" + ", and theirs is at a bound" * theirs[3]
            if top > other
            else "PYBMDS' FIT IS LIKELIER"
        )
    misses = [abs(top - _height(data, link, own[1]) - DROP) for own in (ours, theirs)]
    return (
        "our limit is nearer the profile's" if misses[0] < misses[1] else "PYBMDS' LIMIT IS NEARER"
    )


def run(jobs):
    path = ROOT.parent / "shared" / "data" / "studies" / "dose_response_sets.csv"
    if not (path.exists() and importlib.util.find_spec("pybmds")):
        print("Skipped: this needs pybmds, and the outside data in ../shared/data.")
        return
    ht.BetaBinomial  # noqa: B018 (statsmodels sets its own filters as it loads)
    warnings.simplefilter("ignore")
    sets = {
        key: own[["dose", "n", "obs"]]
        for key, own in pd.read_csv(path, encoding_errors="replace").groupby("ID")
    }
    verdicts, spent = {}, defaultdict(list)
    for link, (key, data) in product(LINKS, sets.items()):
        answers = []
        for side in (_ours, _theirs):
            start = time.perf_counter()
            answers.append(side(data, link))
            spent[link, side].append(time.perf_counter() - start)
        verdicts[key, link] = verdict(data, link, *answers)
    found = pd.Series(verdicts).unstack()
    show(
        f"{len(sets)} data sets",
        found.apply(pd.Series.value_counts).fillna(0).astype(int).rename_axis("verdict"),
    )
    lost = [key for key, text in verdicts.items() if text.isupper()]
    check(f"the likelihood never favours pybmds {lost or ''}", not lost)
    for link in LINKS:
        both = np.array([spent[link, side] for side in (_ours, _theirs)])[
            :, [len(own) > 2 for own in sets.values()]
        ]
        (ours, theirs), usual = 1e3 * both.mean(axis=1), np.median(both[1] / both[0])
        check(
            f"{link}: {ours:.1f} ms a set, {theirs / ours:.1f} times as fast as pybmds (median "
            f"{usual:.1f}); the goal "
            "is 3",
            theirs >= 3 * ours,
        )
