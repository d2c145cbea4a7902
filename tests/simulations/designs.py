"""The papers' simulation settings."""

import htcontrol as ht

TUMORS = {"moderate": (0.15, 0.025), "rare": (2 / 102, 1 / 102)}


def bioassay(kind, size, groups, background="exchangeable", history_size=40):
    """Prentice et al. (1992), sections 3 and 5."""
    return ht.Design([0, 1, 2], size, [history_size] * groups, *TUMORS[kind], background=background)


def ames(shape, groups, background="exchangeable", scale=None):
    """Leroux et al., section 4. `shape` is their rho."""
    doses = [0, 0.25, 0.5, 1]
    return ht.Design(doses, 3, [3] * groups, 8, 8 / shape, "poisson", background, scale)


def level_cells():
    """Yield the label and the design of every cell in which sizes are measured."""
    for kind in TUMORS:
        for size in (20, 50):
            for groups in (5, 10, 40):
                label = f"{kind}, {size} animals", groups
                yield label, bioassay(kind, size, groups, history_size=size)
    for scale in (None, 2, 4):
        for shape in (20, 6):
            for groups in (5, 20):
                label = f"counts, rho {shape}" + f", {scale} x Poisson" * bool(scale), groups
                yield label, ames(shape, groups, scale=scale)


def four_doses(mean, gamma, groups=20):
    """Doses 0, 1, 2 and 4, with 50 animals in every group."""
    return ht.Design([0, 1, 2, 4], 50, [50] * groups, mean, gamma)


# The background's mean and dispersion, and a slope that gives about even odds of finding it.
EFFECTS = ((0.005, 0.002, 0.55), (0.02, 0.0098, 0.35), (0.15, 0.025, 0.175))


def harsh_cells():
    """Yield the cells that stress a test: rare events, short or wild history, odd designs."""
    doses, skewed = [0, 1, 2, 4], [0, 0.03, 1.7, 2500]
    settings = {
        "mean .005": (doses, 50, 50, 0.005, 0.002, "binomial"),
        "mean .15": (doses, 50, 50, 0.15, 0.025, "binomial"),
        "mean .05, gamma .2": (doses, 50, 50, 0.05, 0.2, "binomial"),
        "mean .3, gamma .3": (doses, 50, 50, 0.3, 0.3, "binomial"),
        "no control, doses 1, 2": ([1, 2], 50, 50, 0.05, 0.02, "binomial"),
        "no control, one dose": ([1], 50, 50, 0.15, 0.025, "binomial"),
        "groups of 10, 60, 45, 20": (doses, [10, 60, 45, 20], 50, 0.05, 0.02, "binomial"),
        "doses 0, .03, 1.7, 2500": (skewed, 50, 50, 0.02, 0.0098, "binomial"),
        "counts, mean .2": (doses, 3, 3, 0.2, 0.05, "poisson"),
        "counts, rho 2": (doses, 3, 3, 8, 4, "poisson"),
        "counts, no control": ([1, 2], 3, 3, 8, 0.4, "poisson"),
        "counts, 1, 6, 2, 3 plates": (doses, [1, 6, 2, 3], 3, 8, 0.4, "poisson"),
    }
    for label, (levels, size, past, mean, k, family) in settings.items():
        for groups in (1, 2, 3, 20):
            yield (label, groups), ht.Design(levels, size, [past] * groups, mean, k, family)
