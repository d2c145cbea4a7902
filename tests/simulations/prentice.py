"""Tables 2 to 5 of Prentice et al. (1992): two-sided asymptotic tests at .05."""

import numpy as np
import pandas as pd

from tests.simulations.designs import bioassay
from tests.verdicts import check, check_published, show

STUDIES, GROUPS, LOST = 10_000, (10, 20, 40), np.nan

# (tumor rate, animals, slope): each statistic's printed values, in thousandths, by GROUPS.
TABLE_2 = {
    ("moderate", 20, 0): {"CA": (57, 43, 63), "B": (47, 45, 39), "EQ": (47, 45, 39)},
    ("moderate", 40, 0): {"CA": (67, 43, 37), "B": (57, 39, 49), "EQ": (55, 38, 49)},
    ("rare", 20, 0): {"CA": (10, 8, 2), "B": (57, 54, 50), "EQ": (60, 56, 51)},
    ("rare", 40, 0): {"CA": (20, 19, 20), "B": (39, 49, 45), "EQ": (44, 50, 45)},
}
TABLE_3 = {
    ("moderate", 20, 0.4503): {"CA": (210, 210, 200), "B": (440, 460, 490), "EQ": (450, 460, 490)},
    ("moderate", 40, 0.3303): {"CA": (220, 210, 170), "B": (430, 450, 470), "EQ": (440, 450, 480)},
    ("moderate", 20, 0.6113): {"CA": (360, 370, 400), "B": (720, 770, 800), "EQ": (730, 770, 800)},
    ("moderate", 40, 0.4536): {"CA": (390, 390, 390), "B": (700, 730, 770), "EQ": (700, 730, 770)},
    ("rare", 20, 0.8400): {"CA": (140, 140, 140), "B": (500, 600, 540), "EQ": (540, 600, 540)},
    ("rare", 40, 0.6662): {"CA": (210, 180, 200), "B": (450, 500, 530), "EQ": (490, 520, 540)},
    ("rare", 20, 1.0440): {"CA": (280, 290, 270), "B": (690, 770, 770), "EQ": (730, 770, 780)},
    ("rare", 40, 0.8457): {"CA": (280, 320, 340), "B": (660, 730, 780), "EQ": (700, 750, 780)},
}
# Our copy of Table 5 is garbled: its last column is lost.
TABLE_5 = {
    ("moderate", 20, 0.4503): {
        "OB": (300, 310, 330), "T": (280, 300, 320), "OE": (400, 420, 400), "CA": (200, 190, 210)
    },
    ("moderate", 40, 0.3303): {
        "OB": (250, 280, 250), "T": (240, 270, 250), "OE": (370, 370, 330), "CA": (190, 240, 200)
    },
    ("moderate", 20, 0.6113): {
        "OB": (470, 490, 460), "T": (460, 480, 450), "OE": (580, 580, 570), "CA": (380, 360, 390)
    },
    ("moderate", 40, 0.4536): {
        "OB": (410, 460, LOST), "T": (400, 460, LOST), "OE": (520, 550, LOST),
        "CA": (350, 380, LOST)
    },
}  # fmt: skip
# Table 4 as printed does not reproduce. These ranges are from an independent recomputation.
TABLE_4 = {
    "moderate": {"CA": (0.05, 0.05), "OB": (0.043, 0.048), "OE": (0.050, 0.076),
                 "B": (0.11, 0.20), "EQ": (0.11, 0.20)},
    "rare": {"OB": (0.026, 0.035), "T": (0.024, 0.034), "OE": (0.062, 0.071),
             "B": (0.047, 0.077), "EQ": (0.064, 0.080), "CA": (0.008, 0.020)},
}  # fmt: skip


def _power(kind, size, groups, slope, symbols, background, jobs):
    design = bioassay(kind, size, groups, background)
    table = design.power(slope, list(symbols), 0.05, "two-sided", False, STUDIES, n_jobs=jobs)
    return table.set_index("symbol")["power"]


def run(jobs):
    for name, table, background, published in (
        ("Table 2", TABLE_2, "fixed", 1000),
        ("Table 3", TABLE_3, "fixed", 500),
        ("Table 5", TABLE_5, "exchangeable", 500),
    ):
        rows = []
        for (kind, size, slope), printed in table.items():
            for place, groups in enumerate(GROUPS):
                ours = _power(kind, size, groups, slope, printed, background, jobs)
                rows += [
                    (kind, size, slope, groups, s, ours[s], printed[s][place] / 1000)
                    for s in printed
                ]
        columns = ["tumors", "animals", "slope", "groups", "symbol", "ours", "printed"]
        frame = pd.DataFrame(rows, columns=columns)
        frame["ours (printed)"] = [f"{a:.3f} ({b:.3f})" for *_, a, b in rows]
        show(name, frame.pivot(index=columns[:4], columns="symbol", values="ours (printed)"))
        check_published(name, frame["ours"], frame["printed"], STUDIES, published)

    for kind, ranges in TABLE_4.items():
        cells = {
            (size, groups): _power(kind, size, groups, 0, ranges, "exchangeable", jobs)
            for size in (20, 40)
            for groups in GROUPS
        }
        frame = pd.DataFrame(cells).T.rename_axis(["animals", "groups"])
        show(f"\nTable 4, {kind} tumors", frame)
        for symbol, (low, high) in ranges.items():
            slack = 3 * (2 * high * (1 - high) / STUDIES) ** 0.5
            inside = frame[symbol].between(low - slack, high + slack).all()
            check(f"Table 4, {kind}, {symbol}: sizes within {low} to {high}", inside)
