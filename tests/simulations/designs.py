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
