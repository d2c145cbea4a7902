"""Make a study ready to test: apply `scale=` and `time=`, with the notes that they call for."""

from dataclasses import replace

import numpy as np
from scipy import special

from htcontrol.background.fits import Fits
from htcontrol.errors import DataError, Note, no_effect
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Animals
from htcontrol.study.plates import Plates
from htcontrol.study.replicates import replicate_notes
from htcontrol.study.study import Study
from htcontrol.trend.settings import Settings

OVERDISPERSION_LEVEL = 0.01


def prepare(study: Study, settings: Settings) -> tuple[Fits, list[Note]]:
    """Return the study as a batch of one, with all the notes on its data."""
    terms, times = study.terms, study.rows.times
    width = terms.slices[terms.tested].stop - terms.slices[terms.tested].start
    if width > 1:
        raise DataError(
            f"The tested term {terms.tested!r} has {width} columns, but a trend test needs one. "
            "Use the dose or its scores=, or a model's lr_test()."
        )
    if settings.continuity and times is None:
        raise DataError("continuity=True belongs to the poly-k test. Pass time= too.")
    fits, notes = with_scale(study, settings.scale)
    if times is not None:
        fits, notes = _with_survival(study, times, settings)
    elif settings.k != 3 or settings.study_length:
        notes.append(no_effect("k=" if settings.k != 3 else "study_length=", "there is no time="))
    if terms.scale.hint:
        notes.append(
            Note(f"The trend is tested in {terms.tested!r}.{terms.scale.hint}", UserWarning)
        )
    if settings.seeded and not settings.calibrate:
        notes.append(no_effect(settings.seeded, "the p-values are asymptotic"))
    return fits, [*study.rows.notes, *notes]


def with_scale(study: Study, scale: float | str | None) -> tuple[Fits, list[Note]]:
    """Apply `scale=`, or warn of replicates that call for it."""
    fits = Fits(study.layout, study.events[None])
    if "scale" not in study.family.options:
        if scale is not None:
            raise DataError("scale= is for counts. For correlated animals, use litter_trend_test.")
        return fits, replicate_notes(study)
    rows, notes = study.rows, []
    replicated = len(rows.sizes) > len(study.events)
    if scale is None and not replicated:
        return fits, []
    order = np.lexsort([rows.events, rows.sizes, study.cell])
    known = None if isinstance(scale, str) else scale
    plates, counts = Plates(rows.sizes[order], study.cell[order], known), rows.events[order]
    if scale == "X2" and not replicated:
        raise DataError(
            'scale="X2" needs replicate plates, but every group has one row. Give a row for '
            "each plate, or fix the ratio with a number."
        )
    history = rows.study > 0
    one_row_each = history.any() and not history.all() and history.sum() == rows.study.max()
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
        return fits, notes
    fits = Fits(replace(study.layout, plates=plates), counts[None])
    how = (
        f"estimated from replicates on {df:.0f} degrees of freedom" if known is None else "as given"
    )
    notes.append(Note(f"A plate's variance is {fits.scale[0]:.3g} times its mean, {how}."))
    return fits, notes


def _with_survival(study: Study, times: Array, settings: Settings) -> tuple[Fits, list[Note]]:
    """Replace each group's size by its poly-k size, and keep the animals' own risks."""
    rows, layout = study.rows, study.layout
    if not layout.simple:
        raise DataError("time= cannot be combined with covariates. Remove one or the other.")
    current = np.flatnonzero(rows.study == 0)
    longest = settings.study_length or times[current].max()
    risk = np.where(np.isnan(times), 1.0, np.minimum(times / longest, 1.0) ** settings.k)
    weights = rows.events + (rows.sizes - rows.events) * risk
    by_weight = np.lexsort([weights, study.cell])  # so that the rows' order changes no digit
    unrounded = np.maximum(np.bincount(study.cell[by_weight], weights[by_weight]), 1e-6)
    sizes = np.maximum(np.floor(unrounded + 0.5 + 1e-9), 1.0)
    order = current[np.lexsort([rows.events[current], risk[current], study.cell[current]])]
    counts, options = layout.sizes[: layout.groups], (settings.k, settings.continuity)
    animals = Animals(counts, rows.events[order], risk[order], unrounded, *options)
    text = f"Sizes are adjusted for survival (poly-{settings.k:g}, to time {longest:g})"
    text += "; z and resamples with history round them." if layout.study.any() else "."
    if settings.continuity:
        text += " The poly-k test has the NTP's continuity correction."
    notes = [Note(text), *_length_notes(times[current], settings.study_length)]
    if np.isnan(times).any():
        text = (
            "Historical groups without times are taken at their given size. Unless those sizes "
            "are already adjusted, history's rate is too low and the evidence is overstated."
        )
        notes.append(Note(text, UserWarning))
    return Fits(replace(layout, sizes=sizes, animals=animals), study.events[None]), notes


def _length_notes(times: Array, planned: float | None) -> list[Note]:
    """One mistyped day would shrink the weight of every other animal."""
    times = np.sort(times)
    last, usual = times[-1], times[-min(1 + max(len(times) // 50, 1), len(times))]
    if planned:
        text = f"The last time, {last:g}, is far from study_length={planned:g}. Check both."
        return [Note(text, UserWarning)] if not 0.8 * planned <= last <= 1.1 * planned else []
    sacrificed = np.sum(np.abs(times - usual) <= 0.02 * usual) >= max(4, len(times) / 10)
    text = (
        f"The last time, {last:g}, stands far from the rest, which end near {usual:g}. Every other "
        "animal's weight depends on it: correct it, or pass study_length=."
    )
    return [Note(text, UserWarning)] if last > (1.1 if sacrificed else 2) * usual else []
