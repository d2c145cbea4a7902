"""Tables 6 and 7 of Leroux et al.: one-sided asymptotic tests at .05."""

from itertools import product

import pandas as pd

from tests.simulations.designs import ames
from tests.verdicts import check, check_published, show

STUDIES = 10_000
CELLS = list(product((5, 20), ("exchangeable", "fixed"), (20, 6)))  # groups, background, rho

# The printed values, in thousandths, by CELLS.
TABLE_6 = {
    "CA": (54, 52, 48, 56, 55, 52, 66, 56),
    "T-M": (82, 70, 60, 73, 64, 50, 56, 52),
    "T-EE": (93, 81, 60, 71, 59, 50, 58, 50),
    "T-ML": (96, 83, 64, 76, 67, 53, 56, 51),
    "KY-M": (89, 81, 68, 88, 79, 62, 64, 63),
    "KY-EE": (104, 89, 69, 82, 80, 61, 63, 61),
    "KY-ML": (104, 90, 71, 85, 84, 66, 64, 62),
    "PO": (61, 49, 52, 50, 163, 153, 70, 61),
    "PE": (68, 65, 53, 63, 154, 137, 69, 59),
    "EE-P": (78, 54, 58, 75, 165, 188, 70, 66),
    "NBO": (78, 69, 57, 70, 59, 50, 58, 51),
    "NBE": (69, 67, 52, 69, 60, 62, 53, 49),
    "EE-NBO": (64, 48, 50, 62, 59, 49, 55, 52),
    "EE-NBE": (68, 52, 54, 68, 73, 64, 54, 50),
}
TABLE_7 = {
    "CA": (664, 640, 649, 663, 672, 621, 672, 672),
    "T-M": (707, 623, 781, 732, 726, 613, 790, 720),
    "T-EE": (710, 629, 782, 750, 732, 610, 785, 723),
    "T-ML": (713, 620, 794, 735, 731, 607, 791, 722),
    "KY-M": (724, 649, 800, 766, 752, 648, 815, 761),
    "KY-EE": (727, 648, 804, 784, 753, 643, 815, 761),
    "KY-ML": (722, 641, 808, 766, 752, 644, 820, 763),
    "PO": (647, 551, 741, 673, 758, 594, 907, 846),
    "PE": (681, 579, 777, 730, 758, 586, 905, 844),
    "EE-P": (693, 618, 801, 769, 761, 600, 908, 853),
    "NBO": (700, 629, 773, 725, 727, 610, 791, 720),
    "NBE": (692, 623, 764, 748, 738, 611, 819, 764),
    "EE-NBO": (685, 616, 762, 722, 727, 607, 786, 717),
    "EE-NBE": (706, 626, 786, 752, 739, 613, 821, 764),
}


def run(jobs):
    for name, table, slope in (("Table 6", TABLE_6, 0), ("Table 7", TABLE_7, 0.5)):
        labels = [f"{groups} groups, {background}, rho {rho}" for groups, background, rho in CELLS]
        printed = pd.DataFrame(table, index=labels).T.rename_axis("symbol") / 1000
        ours = printed.copy()
        for label, (groups, background, rho) in zip(labels, CELLS, strict=True):
            found = ames(rho, groups, background).power(
                slope, list(table), calibrate=False, n_simulations=STUDIES, n_jobs=jobs
            )
            ours[label] = found["power"].to_numpy()
        both = ours.map("{:.3f}".format) + printed.map(" ({:.3f})".format)
        show(f"\n{name}: ours (printed)", both)
        five, twenty = labels[:4], labels[4:]
        pairs = ours[twenty].stack(), printed[twenty].stack()
        check_published(f"{name}, 20 groups", *pairs, STUDIES, 1000)
        # With 5 groups, the printed sizes of the tests that take the prior as known are too low,
        # and PO's printed power is .05 to .08 below ours. The table above shows both.
        rest = ["CA", "PE", "EE-P", "NBO", "NBE", "EE-NBO", "EE-NBE"]
        pairs = ours.loc[rest, five].stack(), printed.loc[rest, five].stack()
        check_published(f"{name}, 5 groups, {', '.join(rest)}", *pairs, STUDIES, 1000)
        if not slope:
            sizes = ours.loc[ours.index.str.match("T-|KY-"), five[0]]
            claim = f"Tarone's and Kikuchi-Yanagawa's sizes with 5 groups are {sizes.min():.3f} to "
            check(
                f"{claim}{sizes.max():.3f}; recomputed: .109 to .136",
                sizes.between(0.096, 0.149).all(),
            )
