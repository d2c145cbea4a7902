"""Test many studies at once, where they share a design and need no resampling."""

import contextlib
from collections.abc import Sequence

import numpy as np

from htcontrol.background.agreement import predictive_checks
from htcontrol.background.fits import Fits
from htcontrol.errors import DataError
from htcontrol.study.study import Study
from htcontrol.trend.analysis import Analysis, analyse, choose_method
from htcontrol.trend.drift import LEVEL, tipping_points
from htcontrol.trend.method import batch_outcomes
from htcontrol.trend.methods.cochran_armitage import COCHRAN_ARMITAGE, exact_tail
from htcontrol.trend.settings import Settings

_LEAST_BATCH = 32  # below this, single tests are about as quick, and keep every last digit


def analyse_many(
    studies: Sequence[Study], wanted: str, settings: Settings
) -> list[Analysis | DataError]:
    """Return what `analyse` would for each study, or its error."""
    found: dict[int, Analysis | DataError] = {}
    designs: dict[bytes, list[int]] = {}
    for place, study in enumerate(studies):
        layout = study.layout
        if (
            layout.simple
            and study.rows.times is None
            and settings.scale is None
            and layout.study.any()
        ):
            key = study.rows.family.encode() + layout.sizes.tobytes() + layout.doses.tobytes()
            designs.setdefault(key + layout.control.tobytes(), []).append(place)
    for places in designs.values():
        if len(places) >= _LEAST_BATCH:
            places.sort(
                key=lambda place: studies[place].events.tolist()
            )  # whatever the rows' order
            with contextlib.suppress(DataError):  # then each says so for itself, below
                batch = _analyse_batch([studies[place] for place in places], wanted, settings)
                found.update(zip(places, batch, strict=False))
    for place, study in enumerate(studies):
        if place not in found:
            try:
                found[place] = analyse(study, wanted, settings)
            except DataError as error:
                found[place] = error
    return [found[place] for place in range(len(studies))]


def _analyse_batch(studies: list[Study], wanted: str, settings: Settings) -> list[Analysis]:
    """Return nothing if the method has no p-value for a whole batch."""
    fits, side = (
        Fits(studies[0].layout, np.array([study.events for study in studies])),
        settings.alternative,
    )
    method, plan = choose_method(fits, wanted, settings)[0], settings.plan(studies[0])
    if plan is None or (evidence := method.evidence(fits, plan)) is None:
        return []
    outcomes = batch_outcomes(fits, method, side, evidence.parts().tails(side))
    checks = predictive_checks(fits)
    tests = [
        analyse(study, wanted, settings, (check, outcome))
        for study, check, outcome in zip(studies, checks, outcomes, strict=True)
    ]
    current, layout = fits.concurrent, fits.concurrent.layout
    tails = [exact_tail(layout, events, side) for events in current.events]
    alone = batch_outcomes(current, COCHRAN_ARMITAGE, side, tails)
    for test, tail, outcome in zip(tests, tails, alone, strict=True):
        if test.method.borrows and tail is not None:
            test.alone = test.without_history(outcome)
    places = np.flatnonzero([test.method.borrows and test.drift.can_tip(LEVEL) for test in tests])
    points = tipping_points(evidence.take(places), side, LEVEL)
    for place, point in zip(places, points, strict=True):
        tests[place].tipping_point = None if np.isnan(point) else float(point)
    return tests
