"""What only an HTML report needs. It loads the models and the plots, so `load_pages` defers it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from htcontrol.bioassay import criteria
from htcontrol.bioassay.findings import has_clusters, highlight
from htcontrol.cli.reading import past_controls
from htcontrol.litters.api import litter_trend_test
from htcontrol.litters.result import LitterTest, are_cells
from htcontrol.report import document
from htcontrol.report.request import Provenance, Request
from htcontrol.trend.analysis import Analysis

screen = document.screen_page


def single(
    test: Analysis, comparison: pd.DataFrame | None, request: Request, source: Provenance
) -> str:
    """Report one test, with the OECD's criteria if its data are plates or scored cells."""
    judged, study, rows = None, test.study, test.study.rows
    if "scale" in study.family.options and study.layout.simple:
        judged = criteria.for_plates(test, past_controls(request))
    elif has_clusters(study) and study.layout.simple and are_cells(rows.sizes):
        now = rows.study == 0
        cells = {"dose": rows.doses[now], "events": rows.events[now], "cells": rows.sizes[now]}
        alone = litter_trend_test("events / cells ~ dose", cells, calibrate=False)
        judged = criteria.for_cells(alone, past_controls(request), test.settings.seed)
    return document.single_page(highlight("Result", test), comparison, judged, source)


def results(found: Sequence[tuple[str, Request, Any]], source: Provenance) -> str:
    """Report another command's results, each with its title and the request of its rows."""

    def judged(part: Request, result: Any) -> criteria.Criteria | None:
        if isinstance(result, LitterTest) and are_cells(result.litters["fetuses"]):
            return criteria.for_cells(result, past_controls(part), source.options["rng"])
        return None

    return document.results_page(
        [(title, result, judged(part, result)) for title, part, result in found], source
    )
