"""From one data set and some methods to their statistics and p-values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from htcontrol.background.priors import Prior, moments
from htcontrol.families.family import UNBOUNDED
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling, Tail
from htcontrol.numerics.tails import Alternative, normal_tail
from htcontrol.study.layout import Layout
from htcontrol.study.plates import Plates
from htcontrol.trend import exact
from htcontrol.trend.adjusted_score import AdjustedScorer
from htcontrol.trend.methods.registry import EMPIRICAL_BAYES, Method
from htcontrol.trend.poly_k import Animals
from htcontrol.trend.prior_test import PriorTest
from htcontrol.trend.score import SimpleScorer
from htcontrol.trend.two_part import Parts, two_parts

Scorer = SimpleScorer | AdjustedScorer


def make_scorer(layout: Layout, events: Array, scale: Array) -> Scorer:
    """Return the scorer that suits a layout."""
    return (SimpleScorer if layout.simple else AdjustedScorer)(layout, events, scale)


def score_rows(layout: Layout, plates: Plates | None, rows: Array) -> tuple[Scorer, Array]:
    """Return the scorer of a batch of cells or plates, and the degrees of freedom of its scale."""
    if plates is None:
        return make_scorer(layout, rows, np.ones(len(rows))), np.full(len(rows), np.inf)
    scale, df = plates.scale(rows)
    return make_scorer(layout, plates.totals(rows), scale), df


@dataclass(frozen=True, eq=False)
class Sample:
    """One data set."""

    layout: Layout
    rows: Array  # events by cell or, with a scale, by plate
    plates: Plates | None = None
    animals: Animals | None = None  # for the poly-k test
    prior: str | Prior = "constrained"
    unrounded: Array | None = None  # poly-k sizes by cell, which the layout holds rounded

    @cached_property
    def events(self) -> Array:
        """Events by cell."""
        return self.rows if self.plates is None else self.plates.totals(self.rows)

    @cached_property
    def scored(self) -> tuple[Scorer, Array]:
        """The scorer, which keeps its null fits, and the scale's degrees of freedom."""
        return score_rows(self.layout, self.plates, self.rows[None])

    @property
    def scale(self) -> float:
        """The variance of a plate over the Poisson variance."""
        return float(self.scored[0].scale[0])

    @property
    def df(self) -> float:
        """The degrees of freedom of the scale."""
        return float(self.scored[1][0])

    @property
    def most_events(self) -> float:
        """The number of events if every animal had one; infinite for counts."""
        return self.layout.family.ceiling * self.layout.sizes.sum()

    def has_two_part(self, method: Method, plan: Resampling | None) -> bool:
        """Whether a method's p-value is the two-part one."""
        plain = self.layout.simple and self.plates is None
        return method.two_part and plain and plan is not None and not plan.always

    def drifted(self, ratio: float) -> "Sample":
        """Suppose the current background's odds, or rate, to be `ratio` times history's."""
        return replace(self, layout=replace(self.layout, drift=ratio))


class Outcome(NamedTuple):
    """One method's answer."""

    score: float
    variance: float
    mean: float
    k: float
    asymptotic: float
    tail: Tail
    repaired: bool = False
    pooled: bool = False
    unsettled: bool = False
    parts: tuple[float, ...] = ()  # Z_w, Z_b, a and b of a two-part p-value
    empty: float = 0.0  # the share of resamples whose current study has no events

    @property
    def sign(self) -> int:
        """The direction in which the evidence points: +1 or −1."""
        parts = Parts(*np.array(self.parts)) if self.parts else None
        rising = self.score >= 0 if parts is None else parts.z(1) >= parts.z(-1)
        return 1 if rising else -1

    @property
    def unreliable(self) -> bool:
        """Whether the p-value was resampled, mostly from studies with no events."""
        return self.empty > 0.5

    @property
    def z(self) -> float:
        """The standardized score; zero where there is no information."""
        return self.score / self.variance**0.5 if self.variance > 0 else 0.0


def _outcome(
    score: float, variance: float, mean: float, k: float, p: float, *flags: bool
) -> Outcome:
    p = float(p) if variance > 0 else 1.0
    numbers = float(score), float(variance), float(mean), float(k)
    named: Any = dict(zip(("repaired", "pooled", "unsettled"), map(bool, flags), strict=False))
    return Outcome(*numbers, p, Tail(p, "asymptotic"), **named)


def run_tests(
    sample: Sample, methods: Sequence[Method], alternative: Alternative, plan: Resampling | None
) -> dict[Method, Outcome]:
    """Compute each method. Those with one null model share its fit and its resamples."""
    outcomes: dict[Method, Outcome] = {}
    for estimator in dict.fromkeys(method.estimator for method in methods):
        group = [method for method in methods if method.estimator == estimator]
        if estimator == EMPIRICAL_BAYES.estimator:
            found = [_empirical_bayes(sample, alternative, plan)]
        elif estimator.source == "current":
            found = [_without_history(sample, group[0], alternative, plan)]
        else:
            found = _score_tests(sample, group, alternative, plan)
        outcomes.update(zip(group, found, strict=False))
    return outcomes


def _score_tests(
    sample: Sample, methods: list[Method], alternative: Alternative, plan: Resampling | None
) -> list[Outcome]:
    scorer, outcomes = sample.scored[0], []
    for method in methods:
        statistic = scorer.statistic(method)
        score, variance, mean, k, *flags = (column[0] for column in statistic)
        p = normal_tail(statistic.z[0], alternative, sample.df)
        outcomes.append(_outcome(score, variance, mean, k, p, *flags))
    if plan is None or not any(outcome.variance > 0 for outcome in outcomes):
        return outcomes
    direct = [sample.has_two_part(method, plan) for method in methods]
    if not all(direct):
        outcomes = _resampled(sample, methods, outcomes, alternative, plan)
    if any(direct):
        parts = _parts(sample, methods[0])
        tail = Tail(float(parts.pvalue(alternative)[0]), "two-part")
        found: dict[str, Any] = {
            "tail": tail,
            "parts": tuple(float(part[0]) for part in parts),
            "empty": 0.0,
        }
        for i in np.flatnonzero(direct):
            outcomes[i] = outcomes[i]._replace(**found) if outcomes[i].variance > 0 else outcomes[i]
    return outcomes


def _parts(sample: Sample, method: Method) -> Parts:
    layout, scorer, fit = sample.layout, sample.scored[0], None
    if sample.unrounded is not None:
        layout = replace(layout, sizes=sample.unrounded)
    elif layout.drift == 1 and isinstance(scorer, SimpleScorer):
        fit = scorer.fit(method.estimator)[1]
    return two_parts(layout, sample.events[None], fit)


def _resampled(
    sample: Sample,
    methods: list[Method],
    outcomes: list[Outcome],
    alternative: Alternative,
    plan: Resampling,
) -> list[Outcome]:
    layout, plates = sample.layout, sample.plates
    model, empty = sample.scored[0].null_model(methods[0].estimator), []
    current = layout.groups if plates is None else np.searchsorted(plates.cell, layout.groups)

    def draw(rng: np.random.Generator, count: int) -> list[Array]:
        rows = plates.draw(model, sample.scale, rng, count) if plates else model.draw(rng, count)
        empty.append(count - np.count_nonzero(rows[:, :current] @ np.ones(current)))
        resampled = score_rows(layout, plates, rows)[0]
        return [resampled.statistic(method).z for method in methods]

    cost = len(sample.rows)
    if not layout.simple:
        integrals = not layout.family.conjugate_effects and layout.within.sum() > 1
        cost = cost * (40 if integrals else layout.design.shape[1]) + 40 * layout.groups
    tails = plan.tails(draw, [outcome.z for outcome in outcomes], alternative, cost)
    pairs = zip(outcomes, tails, strict=True)
    share = float(sum(empty) / tails[0].resamples)
    return [old._replace(tail=t, empty=share) if old.variance > 0 else old for old, t in pairs]


def _without_history(
    sample: Sample, method: Method, alternative: Alternative, plan: Resampling | None
) -> Outcome:
    if sample.animals is not None:
        return _poly_k(sample.animals, alternative, plan)
    if sample.plates is not None:  # the scale draws on history's replicates too
        return _score_tests(sample, [method], alternative, plan)[0]
    layout = sample.layout.concurrent()
    alone = Sample(layout, sample.events[: layout.groups])
    outcome = _score_tests(alone, [method], alternative, None if layout.simple else plan)[0]
    if plan is None or not layout.simple or outcome.variance <= 0:
        return outcome
    family, doses, sizes, events = layout.family, layout.doses, layout.sizes, alone.rows
    try:
        tail = Tail(exact.exact_pvalue(family, doses, sizes, events, alternative), "exact")
    except exact.TooLargeError:
        spread = (doses - np.average(doses, weights=sizes)) / outcome.variance**0.5

        def draw(rng: np.random.Generator, count: int) -> list[Array]:
            return [family.deal(rng, sizes, int(events.sum()), count) @ spread]

        tail = plan.tails(draw, [outcome.z], alternative, len(sizes), "conditional")[0]
    return outcome._replace(tail=tail)


def _poly_k(animals: Animals, alternative: Alternative, plan: Resampling | None) -> Outcome:
    score, variance, mean = (column[0] for column in animals.score(animals.tumors[None]))
    z = animals.z(animals.tumors[None])[0]
    score = z * variance**0.5 if animals.continuity else score
    outcome = _outcome(score, variance, mean, 0.0, normal_tail(z, alternative))
    if plan is None or variance <= 0:
        return outcome

    def draw(rng: np.random.Generator, count: int) -> list[Array]:
        return [animals.z(animals.draw(rng, count))]

    # The draws take the power k as true and tumors as incidental, so they may only raise p.
    tail = plan.tails(draw, [z], alternative, len(animals.tumors))[0]
    return outcome._replace(tail=max(tail, Tail(outcome.asymptotic, "larger")))


def _empirical_bayes(sample: Sample, alternative: Alternative, plan: Resampling | None) -> Outcome:
    layout = sample.layout
    test = PriorTest(layout, sample.events, sample.prior)
    mean, spread = prior_moments(sample)
    room = mean * (1 - mean) - spread
    k = 0.0 if spread <= 0 else spread / room if room > 0 else UNBOUNDED
    p = test.asymptotic(test.variance, alternative)
    outcome = _outcome(test.score, test.variance, mean, k, p, False, test.pooled)
    if plan is None or test.variance <= 0:
        return outcome

    def draw(rng: np.random.Generator, count: int) -> list[Array]:
        return [test.standardized(test.draw_scores(rng, count))]

    tails = plan.tails(draw, [outcome.z], alternative, len(layout.sizes), "bootstrap")
    return outcome._replace(tail=tails[0], empty=test.chance_of_none)


def pvalue_and_sign(
    sample: Sample, method: Method, alternative: Alternative, plan: Resampling | None
) -> tuple[float, int]:
    """Return only a method's p-value and its direction, as a search over drifts needs them."""
    if sample.has_two_part(method, plan) and 0 < sample.events.sum() < sample.most_events:
        parts = _parts(sample, method)
        return float(parts.pvalue(alternative)[0]), 1 if parts.z(1) >= parts.z(-1) else -1
    outcome = run_tests(sample, [method], alternative, plan)[method]
    return outcome.tail.pvalue, outcome.sign


def prior_moments(sample: Sample) -> tuple[float, float]:
    """Return the mean and variance of the background: a known prior's, or history's estimates."""
    if isinstance(sample.prior, Prior):
        rates, weights = sample.prior.rates[0], sample.prior.weights[0]
        return float(weights @ rates), float(weights @ (rates - weights @ rates) ** 2)
    groups = sample.layout.groups
    mean, variance = moments(sample.events[None, groups:], sample.layout.sizes[groups:])
    return float(mean[0]), float(variance[0])
