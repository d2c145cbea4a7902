"""The result of a trend test among litters."""

import math
from dataclasses import dataclass

import pandas as pd

from htcontrol.display import wording
from htcontrol.display.summary import Block, Fact, Result, Summary, facts
from htcontrol.families.binomial import BINOMIAL
from htcontrol.numerics.resampling import Tail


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

    def _dose_table(self) -> Block:
        rows = []
        for label, _, litters, affected, fetuses, effect in self.groups.itertuples():
            counts = (f"{count:,.0f}" for count in (litters, affected, fetuses))
            rate = BINOMIAL.format_rate(affected / fetuses)
            rows.append([str(label), *counts, rate, wording.fixed(effect, 2)])
        header = ["litters", "affected", "fetuses", "rate", "design effect"]
        return Block([str(self.groups.index.name), *header], rows)

    def _test_table(self) -> Block:
        def row(name: str, z: float, chi2: float, p: float, plain: float, df: int = 1) -> list[str]:
            tail = Tail(p, "permutation", self.n_resamples)
            statistics = wording.fixed(z, 3), wording.fixed(chi2, 2), str(df)
            pvalues = wording.pvalue(tail), wording.precision(tail), wording.probability(plain)
            return [name, *statistics, *pvalues]

        rows = [row(*component) for component in self.components.itertuples()]
        if len(rows) > 1:
            whole = self.chi2, self.pvalue, self.pvalue_asymptotic, self.df
            rows.append(row("all together", math.nan, *whole))
        header = ["", "z", "chi2", "df", "p-value", "MC error", "asymptotic p"]
        shown = slice(None if self.n_resamples else -2)
        return Block(header[shown], [cells[shown] for cells in rows])

    def summary(self) -> Summary:
        """Show the dose groups, the test and its components."""
        left: list[Fact] = [("Response", self.response), ("Litters", len(self.litters))]
        right = [("Method", f"{self.method} ({self.symbol})"), ("Alternative", self.alternative)]
        blocks = [facts(left, right), self._dose_table(), self._test_table()]
        return Summary("Trend Test for Litters", blocks, self.notes)
