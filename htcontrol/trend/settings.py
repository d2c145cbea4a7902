"""The arguments of a trend test, checked, and the sample that they make of a study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from htcontrol import arguments
from htcontrol.background.priors import ESTIMATED, Prior, discretize
from htcontrol.errors import DataError, Note
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling
from htcontrol.numerics.tails import Alternative
from htcontrol.study.plates import Plates
from htcontrol.study.study import Study
from htcontrol.trend.inference import Sample
from htcontrol.trend.poly_k import Animals

OVERDISPERSION_LEVEL = 0.01
PriorChoice = str | tuple[Array, Array]


@dataclass(frozen=True)
class Settings:
    """Plain values only: the fields are part of the stored format."""

    alternative: Alternative = "increasing"
    calibrate: bool | str = True
    n_resamples: int | None = None
    seed: int = 0
    on_conflict: str = "warn"
    scale: float | str | None = None
    k: float = 3.0
    continuity: bool = False
    prior: PriorChoice = "constrained"

    @classmethod
    def read(
        cls,
        alternative: str = "increasing",
        calibrate: bool | str = True,
        n_resamples: int | None = None,
        rng: arguments.Seed = 0,
        on_conflict: str = "warn",
        scale: float | str | None = None,
        k: float = 3,
        continuity: bool = False,
        prior: Any = "constrained",
    ) -> "Settings":
        """Check what the user passed."""
        return cls(
            arguments.direction(alternative),
            arguments.calibration(calibrate),
            None if n_resamples is None else arguments.whole("n_resamples", n_resamples),
            arguments.seed(rng),
            arguments.choice("on_conflict", on_conflict, ("warn", "drop", "ignore")),
            read_scale(scale),
            arguments.number("k", k, 0, 100, closed=True),
            arguments.flag("continuity", continuity),
            read_prior(prior),
        )

    def plan(self, study: Study) -> Resampling | None:
        """Return how to calibrate, or None for the asymptotic p-value."""
        default = 9999 if study.layout.simple else 999
        return arguments.resampling(self.calibrate, self.n_resamples, self.seed, default)


def read_scale(scale: Any) -> float | str | None:
    """Read `scale`: None, "X2", or a variance ratio."""
    if isinstance(scale, str):
        return arguments.choice("scale", scale, ["X2"])
    return None if scale is None else arguments.number("scale", scale, 1, closed=True)


def read_prior(prior: Any) -> PriorChoice:
    """Read `prior` as the name of an estimate, or as the rates and weights of a known one."""
    if isinstance(prior, str):
        return arguments.choice("prior", prior, ESTIMATED)
    if hasattr(prior, "ppf"):
        try:
            outside = prior.cdf(-1e-12) + prior.sf(1.0)
        except TypeError:
            raise DataError("prior must be frozen, as in scipy.stats.beta(2, 100).") from None
        if not outside < 1e-9:
            raise DataError("prior must be a distribution of rates, with all its mass in [0, 1].")
        rates, weights = discretize(prior)
    else:
        given = arguments.vector("prior", prior, 0, 1, closed=True)
        if not (given * (1 - given)).any():
            raise DataError("prior needs at least one rate between 0 and 1.")
        rates, weights = Prior.uniform(given[None])
    return rates, weights / weights.sum()


def make_sample(study: Study, settings: Settings) -> tuple[Sample, list[Note]]:
    """Apply `scale=`, `time=` and `prior=`, with the notes that they call for."""
    prior = settings.prior if isinstance(settings.prior, str) else Prior(*settings.prior)
    sample = Sample(study.layout, study.events, prior=prior)
    if settings.continuity and study.rows.times is None:
        raise DataError("continuity=True belongs to the poly-k test. Pass time= too.")
    if "scale" in study.family.options:
        return _with_plates(study, sample, settings.scale)
    if settings.scale is not None:
        raise DataError("scale= is for counts. For correlated animals, use litter_trend_test.")
    if study.rows.times is not None:
        return _with_survival(study, sample, study.rows.times, settings)
    return sample, []


def _with_plates(
    study: Study, sample: Sample, scale: float | str | None
) -> tuple[Sample, list[Note]]:
    rows, notes = study.rows, []
    replicated = len(rows.sizes) > len(study.events)
    if scale is None and not replicated:
        return sample, []
    order = np.lexsort([rows.events, rows.sizes, study.cell])
    known = None if isinstance(scale, str) else scale
    plates, counts = Plates(rows.sizes[order], study.cell[order], known), rows.events[order]
    if scale == "X2" and not replicated:
        raise DataError(
            'scale="X2" needs replicate plates, but every group has one row. Give a row for '
            "each plate, or fix the ratio with a number."
        )
    history = rows.study > 0
    one_row_each = history.any() and history.sum() == rows.study.max()
    if one_row_each and rows.sizes[history].max() <= rows.sizes[~history].min():
        text = (
            "Each historical row is read as an experiment of its own. If the rows are replicate "
            "plates, put a column of experiment labels after the '|'."
        )
        notes.append(Note(text))
    chi2, df = (float(column[0]) for column in plates.pearson(counts[None]))
    if scale is None:
        if df and special.chdtrc(df, chi2) < OVERDISPERSION_LEVEL:
            text = (
                f"Replicate plates vary {chi2 / df:.1f} times as much as Poisson counts do, so "
                'this analysis overstates the evidence. Pass scale="X2" (as a model, use CountGEE).'
            )
            notes.append(Note(text, UserWarning))
        return sample, notes
    sample = replace(sample, rows=counts, plates=plates)
    how = (
        f"estimated from replicates on {df:.0f} degrees of freedom" if known is None else "as given"
    )
    notes.append(Note(f"A plate's variance is {sample.scale:.3g} times its mean, {how}."))
    return sample, notes


def _with_survival(
    study: Study, sample: Sample, times: Array, settings: Settings
) -> tuple[Sample, list[Note]]:
    """Replace each group's size by its poly-k size, and keep the animals' own risks."""
    rows, layout = study.rows, study.layout
    if not layout.simple:
        raise DataError("time= cannot be combined with covariates. Remove one or the other.")
    current = np.flatnonzero(rows.study == 0)
    longest = times[current].max()
    risk = np.where(np.isnan(times), 1.0, np.minimum(times / longest, 1.0) ** settings.k)
    weights = rows.events + (rows.sizes - rows.events) * risk
    by_weight = np.lexsort([weights, study.cell])  # so that the rows' order changes no digit
    unrounded = np.maximum(np.bincount(study.cell[by_weight], weights[by_weight]), 1e-6)
    sizes = np.maximum(np.floor(unrounded + 0.5 + 1e-9), 1.0)
    order = current[np.lexsort([rows.events[current], risk[current], study.cell[current]])]
    groups = layout.doses, layout.sizes[: layout.groups]
    animals = Animals(*groups, rows.events[order], risk[order], settings.continuity)
    text = f"Sizes are adjusted for survival (poly-{settings.k:g}, to time {longest:g})"
    text += "; z and resamples with history round them." if layout.study.any() else "."
    if settings.continuity:
        text += " The poly-k test has the NTP's continuity correction."
    notes = [Note(text)]
    if np.isnan(times).any():
        text = (
            "Historical groups without times are taken at their given size. Unless those sizes "
            "are already adjusted, history's rate is too low and the evidence is overstated."
        )
        notes.append(Note(text, UserWarning))
    layout = replace(layout, sizes=sizes)
    return replace(sample, layout=layout, animals=animals, unrounded=unrounded), notes
