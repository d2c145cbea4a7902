"""The power of the default test beside the bootstrap's, and beside the tests without history."""

import pandas as pd

from tests.simulations.designs import EFFECTS, ames, four_doses
from tests.simulations.paired import pvalues
from tests.verdicts import check, show

STUDIES, LEVELS = 4000, [0.05, 0.005]


def run(jobs):
    cells = {
        (f"mean {mean}, slope {slope}", groups): (four_doses(mean, gamma, groups), slope)
        for mean, gamma, slope in EFFECTS
        for groups in (5, 20)
    }
    cells |= {("counts, rho 20, slope 0.5", groups): (ames(20, groups), 0.5) for groups in (5, 20)}
    rows = {}
    for label, (design, slope) in cells.items():
        options = {"alpha": LEVELS, "n_simulations": STUDIES, "n_jobs": jobs}
        default = design.power(slope, "exchangeable", **options)["power"]
        others = design.power(slope, calibrate="bootstrap", **options)["power"]
        midp = pvalues(design, slope, STUDIES, 0)[1]
        rows[label] = [*default, *others[:2], *((midp <= a).mean() for a in LEVELS), *others[2:]]
    columns = [f"{t} {a}" for t in ("two-part", "bootstrap", "mid-p", "exact") for a in LEVELS]
    frame = pd.DataFrame(rows, index=columns).T.rename_axis(["setting", "historical groups"])
    show(f"Power, {STUDIES:,} studies a cell", frame, 2)
    gain = frame["two-part 0.05"] - frame["mid-p 0.05"]
    check(f"at .05, history adds {gain.min():.2f} to {gain.max():.2f} to mid-p", gain.min() > -0.02)
    loss = (frame["bootstrap 0.05"] - frame["two-part 0.05"]).max()
    check(f"the bootstrap is at most {loss:.2f} more powerful at .05", loss < 0.05)
