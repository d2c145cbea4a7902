"""The result of a trend test among litters."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from htcontrol.kernels.calibration import Tail
from htcontrol.kernels.families import BINOMIAL
from htcontrol.models import wording
from htcontrol.models.summary import Block, Fact, Result, Summary, facts


@dataclass(frozen=True, repr=False, eq=False)
class LitterTest(Result):
    """The result of `litter_trend_test`.

    Attributes
    ----------
    chi2, df, pvalue, pvalue_asymptotic : float
    statistic : float or None
        The signed z, at degree 1.
    components : DataFrame
        The `statistic`, `chi2`, `pvalue` and `pvalue_asymptotic` of the linear, quadratic and
        higher terms. Each is adjusted for the lower ones, so they sum to `chi2`.
    groups : DataFrame
        Each dose's `score`, `litters`, `affected`, `fetuses` and `design_effect`.
    basis : DataFrame
        The orthonormal dose vectors.
    litters : DataFrame
        Each litter's dose `score`, `affected` and `fetuses`.
    method, symbol, alternative : str
    notes : list of str

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("simulated_litters")
    >>> test = ht.litter_trend_test("affected / fetuses ~ dose", data, degree=2)
    >>> list(test.components.index)
    ['linear', 'quadratic']
    """

    chi2: float
    df: int
    pvalue: float
    pvalue_asymptotic: float
    statistic: float | None
    components: pd.DataFrame
    groups: pd.DataFrame
    basis: pd.DataFrame
    litters: pd.DataFrame
    method: str
    symbol: str
    alternative: str
    response: str
    n_resamples: int
    notes: list[str]

    def summary(self) -> Summary:
        """Show the dose groups, the test and its components."""
        left: list[Fact] = [("Response", self.response), ("Litters", len(self.litters))]
        right = [("Method", f"{self.method} ({self.symbol})"), ("Alternative", self.alternative)]
        groups = [
            [
                str(label),
                *(f"{count:,.0f}" for count in counts),
                wording.rate(BINOMIAL, counts[1] / counts[2]),
                wording.fixed(effect, 2),
            ]
            for label, _, *counts, effect in self.groups.itertuples()
        ]
        header = [
            str(self.groups.index.name),
            "litters",
            "affected",
            "fetuses",
            "rate",
            "design effect",
        ]
        tests: list[tuple[Any, ...]] = [
            (name, wording.fixed(z, 3), 1, *rest) for name, z, *rest in self.components.itertuples()
        ]
        if len(tests) > 1:
            tests.append(
                ("all together", "", self.df, self.chi2, self.pvalue, self.pvalue_asymptotic)
            )
        rows = []
        for name, z, df, chi2, p, asymptotic in tests:
            tail = Tail(p, "permutation", self.n_resamples)
            drawn = [wording.precision(tail), wording.probability(asymptotic)] * bool(
                self.n_resamples
            )
            rows.append([name, z, wording.fixed(chi2, 2), str(df), wording.pvalue(tail), *drawn])
        columns = [
            "",
            "z",
            "chi2",
            "df",
            "p-value",
            *["MC error", "asymptotic p"] * bool(self.n_resamples),
        ]
        blocks = [facts(left, right), Block(header, groups), Block(columns, rows)]
        return Summary("Trend Test for Litters", blocks, self.notes)
