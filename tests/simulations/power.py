"""The power of the default test beside that of the exact Cochran-Armitage test."""

import pandas as pd

from tests.simulations.designs import ames, bioassay
from tests.verdicts import check, show

STUDIES = 2000


def run(jobs):
    cells = {
        (f"{kind}, 50 animals, slope {slope}", groups): (
            bioassay(kind, 50, groups, history_size=50),
            slope,
        )
        for kind, slope in (("rare", 0.85), ("moderate", 0.45))
        for groups in (5, 10, 40)
    }
    cells |= {("counts, rho 20, slope 0.5", groups): (ames(20, groups), 0.5) for groups in (5, 20)}
    rows = {
        label: design.power(slope, alpha=[0.05, 0.005], n_simulations=STUDIES, n_jobs=jobs)["power"]
        for label, (design, slope) in cells.items()
    }
    columns = ["default .05", "default .005", "CA .05", "CA .005"]
    frame = pd.DataFrame(rows).T.set_axis(columns, axis=1)
    show(
        f"Power, {STUDIES:,} studies a cell", frame.rename_axis(["setting", "historical groups"]), 2
    )
    check(
        "at .05, history adds power in every cell", (frame["default .05"] > frame["CA .05"]).all()
    )
