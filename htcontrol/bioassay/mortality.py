"""Survival by dose: Kaplan-Meier curves and log-rank tests, from statsmodels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from htcontrol.io.send.package import TERMINAL
from htcontrol.numerics.arrays import Array

# Deaths that say nothing of the dose, in the words of SEND's DSDECOD.
_CENSORED = "TERMINAL|INTERIM|RECOVERY|ACCIDENT|NON-?MORIBUND|ALIVE|MISSING"


class Mortality(NamedTuple):
    """One sex's survival. The p-values are two-sided and asymptotic."""

    groups: pd.DataFrame  # dose, animals, deaths, terminal, survival, pvalue against the control
    curves: list[tuple[Array, Array]]  # each group's days, and the share alive after each
    statistic: float  # above zero if the higher doses die sooner
    pvalue: float


def log_rank(days: Array, died: Array, doses: Array) -> tuple[float, float]:
    """Return z and p of the log-rank test for trend, which is the score test of Cox's model."""
    from statsmodels.duration.hazard_regression import PHReg  # slow to load

    if not died.any() or np.ptp(doses) == 0:
        return np.nan, np.nan
    model, null = PHReg(days, (doses / np.ptp(doses))[:, None], died.astype(float)), np.zeros(1)
    information = -model.hessian(null)[0, 0]
    z = model.score(null)[0] / np.sqrt(information) if information > 1e-12 else np.nan
    return float(z), float(2 * special.ndtr(-abs(z)))


def _kaplan_meier(days: Array, died: Array) -> tuple[Array, Array]:
    from statsmodels.duration.survfunc import SurvfuncRight  # slow to load

    times, shares = [0.0], [1.0]
    if died.any():
        curve = SurvfuncRight(days, died.astype(int))
        times, shares = [0.0, *curve.surv_times], [1.0, *curve.surv_prob]
    return np.append(times, days.max()), np.append(shares, shares[-1])


def mortality(animals: pd.DataFrame) -> Mortality:
    """Compare the dose groups of some animals, each with its `dose`, `day` and `fate`."""
    days, doses = animals["day"].to_numpy(float), animals["dose"].to_numpy(float)
    died = ~animals["fate"].str.contains(_CENSORED).to_numpy(bool)
    terminal = animals["fate"].eq(TERMINAL).to_numpy(bool)
    rows, curves = [], []
    for dose in np.unique(doses):
        own, pair = doses == dose, (doses == dose) | (doses == 0)
        curves.append(_kaplan_meier(days[own], died[own]))
        rows.append(
            {
                "dose": dose,
                "animals": own.sum(),
                "deaths": died[own].sum(),
                "terminal": terminal[own].sum(),
                "survival": curves[-1][1][-1],
                "pvalue": log_rank(days[pair], died[pair], doses[pair])[1],
            }
        )
    return Mortality(pd.DataFrame(rows), curves, *log_rank(days, died, doses))
