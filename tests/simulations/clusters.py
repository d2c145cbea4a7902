"""Tables 1 to 3 of Zhang and Boos (1995)."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from htcontrol.strata.statistics import Strata, oddsratio_statistic
from tests.verdicts import check, check_published, show

TRIALS, CRITICAL = 4000, stats.chi2.isf(0.05, 1)
CELLS = list(product((0, 0.2, 0.8), (5, 10, 15)))  # rho, and the largest cluster; the least is 5

# (strata, statistic): the printed values, in thousandths, by CELLS.
TABLE_1 = {
    (5, "MH"): (56, 54, 42, 141, 175, 261, 340, 437, 493),
    (5, "L"): (22, 22, 16, 20, 19, 33, 17, 23, 23),
    (5, "DD"): (46, 38, 32, 51, 50, 66, 44, 49, 43),
    (5, "P"): (57, 52, 39, 50, 50, 64, 41, 47, 36),
    (5, "U"): (58, 58, 40, 51, 51, 67, 45, 48, 40),
    (15, "MH"): (47, 65, 32, 154, 215, 238, 325, 432, 482),
    (15, "L"): (49, 51, 37, 45, 51, 39, 40, 38, 38),
    (15, "DD"): (37, 50, 22, 86, 95, 104, 119, 133, 131),
    (15, "P"): (45, 60, 32, 45, 57, 49, 54, 47, 52),
    (15, "U"): (48, 60, 37, 48, 61, 51, 55, 49, 57),
    (25, "MH"): (43, 59, 46, 157, 203, 234, 344, 411, 491),
    (25, "L"): (47, 45, 58, 47, 52, 48, 45, 40, 43),
    (25, "DD"): (24, 29, 24, 49, 57, 64, 81, 91, 93),
    (25, "P"): (44, 57, 44, 49, 55, 53, 47, 50, 54),
    (25, "U"): (42, 59, 43, 47, 53, 52, 49, 48, 53),
}
TABLE_2 = {
    (5, "MH"): (827, 936, 976),
    (5, "L"): (378, 465, 582, 199, 202, 205, 83, 104, 90),
    (5, "P"): (820, 932, 976, 569, 619, 659, 276, 296, 291),
    (5, "U"): (825, 936, 977, 570, 624, 660, 280, 304, 291),
    (15, "MH"): (834, 924, 974),
    (15, "L"): (758, 876, 937, 521, 553, 585, 267, 237, 237),
    (15, "P"): (828, 923, 973, 606, 648, 675, 311, 286, 301),
    (15, "U"): (836, 926, 973, 603, 647, 684, 317, 301, 271),
    (25, "MH"): (869, 945, 963),
    (25, "L"): (821, 917, 953, 551, 587, 580, 246, 280, 270),
    (25, "P"): (861, 935, 963, 587, 616, 626, 277, 305, 293),
    (25, "U"): (865, 941, 963, 596, 618, 630, 281, 309, 300),
}
TABLE_3 = {
    (5, "L"): (977, 977, 977, 984, 980, 975, 964, 976, 981),
    (5, "U"): (969, 964, 968, 977, 968, 961, 947, 957, 951),
    (15, "L"): (944, 955, 952, 959, 951, 959, 936, 947, 964),
    (15, "U"): (948, 962, 956, 963, 957, 959, 955, 956, 963),
    (25, "L"): (957, 949, 956, 959, 962, 954, 961, 959, 960),
    (25, "U"): (962, 962, 959, 969, 969, 959, 964, 962, 964),
}


def _rates(strata, rho, largest, oddsratio):
    """Simulate about 200 patients. Return the rejections of 1, and the coverage of the truth."""
    rng, found = np.random.default_rng([strata, largest]), []
    cell = np.sort(np.arange(200) % (2 * strata))
    control = 0.2 + 0.6 * (cell // 2) / strata
    odds = control / (1 - control) * np.where(cell % 2, 1, oddsratio)
    for _ in range(TRIALS // 100):
        # The paper does not say how it drew sizes of "5-10". Its own powers from equation (2),
        # in section 3.2, are those of 5 to 9.
        sizes = rng.integers(5, max(largest, 6), 200)
        rates = np.tile(odds / (1 + odds), (100, 1))
        if rho:
            rates = rng.beta(rates * (1 / rho - 1), (1 - rates) * (1 / rho - 1))
        data = Strata(rng.binomial(sizes, rates) * 1.0, sizes * 1.0, cell)
        chi2 = {"MH": data.mantel_haenszel(), "DD": data.donald_donner(), "P": data.pooled()}
        for name, variance in (("L", data.liang_variance()), ("U", data.unpooled_variance())):
            chi2[name] = oddsratio_statistic(data.estimating_function(), variance, 1.0)
            chi2[f"C_{name}"] = oddsratio_statistic(data.estimating_function(), variance, oddsratio)
        found.append(pd.DataFrame(chi2))
    rates = pd.concat(found).apply(lambda column: (column.dropna() > CRITICAL).mean())
    return rates.where(~rates.index.str.startswith("C_"), 1 - rates)


def run(jobs):
    labels = [f"rho {rho}, to {largest}" for rho, largest in CELLS]
    found = {
        ratio: pd.concat(
            {
                k: pd.DataFrame(
                    {n: _rates(k, *cell, ratio) for n, cell in zip(labels, CELLS, strict=True)}
                )
                for k in (5, 15, 25)
            }
        )
        for ratio in (1, 1.5)
    }
    intervals = {(k, f"C_{name}"): row for (k, name), row in TABLE_3.items()}
    for name, table, ratio in (
        ("Table 1", TABLE_1, 1),
        ("Table 2", TABLE_2, 1.5),
        ("Table 3", intervals, 1.5),
    ):
        printed = (
            pd.DataFrame(list(table.values()), pd.MultiIndex.from_tuples(table), labels) / 1000
        )
        ours = found[ratio].loc[printed.index]
        both = ours.map("{:.3f}".format) + printed.map(" ({:.3f})".format).where(
            printed.notna(), ""
        )
        show(f"\n{name}: ours (printed)", both.rename_axis(["strata", "statistic"]))
        # The paper does not give its T_DD, and its C_U has a biased variance.
        same = ~printed.index.get_level_values(1).isin(["DD", "C_U"])
        ours, printed = ours[same], printed[same]
        if table is TABLE_2:
            # Power depends on how the unequal sizes were drawn, so only equal ones are checked.
            gaps = (ours - printed).drop(columns=labels[::3]).stack()
            print(f"With unequal clusters, ours less printed: {gaps.min():.3f} to {gaps.max():.3f}")
            ahead = ours.xs("P", level=1) > ours.xs("L", level=1)
            check("T_P is more powerful than T_L in every cell", ahead.all(axis=None))
            name, ours, printed = f"{name}, clusters of 5", ours[labels[::3]], printed[labels[::3]]
        check_published(name, ours.unstack().unstack(), printed.unstack().unstack(), TRIALS, 1000)
    for name, ratio, low, high in (("DD", 1, 0.035, 0.075), ("C_U", 1.5, 0.935, 0.965)):
        rates = found[ratio].xs(name, level=1).stack()
        check(f"{name}: {rates.min():.3f} to {rates.max():.3f}", rates.between(low, high).all())
