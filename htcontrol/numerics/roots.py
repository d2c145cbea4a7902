"""A bracketing root finder for a batch of equations."""

from collections.abc import Callable

import numpy as np

from htcontrol.numerics.arrays import Array

Equation = Callable[[Array, Array], Array]  # (points, members of the batch) -> values


def falling_root(
    equation: Equation, at_zero: Array, guess: Array, ceiling: float, tolerance: float = 1e-11
) -> Array:
    """Find where a function that is positive at zero first falls through zero.

    The bracket doubles from `guess`, then closes by false position with the Illinois rule. A
    function that is still positive at `ceiling` has its root there.
    """
    low, f_low = np.zeros(len(guess)), at_zero.copy()
    high, f_high = np.minimum(guess, ceiling), np.ones(len(guess))
    members = np.arange(len(guess))
    while members.size:
        f_high[members] = equation(high[members], members)
        members = members[(f_high[members] > 0) & (high[members] < ceiling)]
        low[members], f_low[members] = high[members], f_high[members]
        high[members] = np.minimum(2 * high[members], ceiling)

    return bracketed_root(equation, low, f_low, high, f_high, tolerance)


def bracketed_root(
    equation: Equation, low: Array, f_low: Array, high: Array, f_high: Array, tolerance: float
) -> Array:
    """Close in on a root between a positive value at `low` and a negative one at `high`."""
    root, small = high.copy(), 1e-4 * np.minimum(f_low, -f_high)
    members = np.flatnonzero(f_high < 0)
    old, f_old, new, f_new = low[members], f_low[members], high[members], f_high[members]
    step = 0
    while members.size:
        step += 1
        point = new - f_new * (new - old) / (f_new - f_old)
        if step > 12 and step % 2:
            point = (old + new) / 2  # bisection guarantees an end
        value = equation(point, members)
        crossed = (value > 0) != (f_new > 0)
        gain = 1 - value / f_new
        f_old = np.where(crossed, f_new, f_old * np.where(gain > 0, gain, 0.5))
        old = np.where(crossed, new, old)
        root[members] = point
        # On a very lopsided function a short step is no sign of a root, unless the value is small.
        moved = np.abs(point - np.where(np.abs(value) < small[members], new, old))
        going = (moved > tolerance * point) & (value != 0) & (step < 200)
        members, old, f_old = members[going], old[going], f_old[going]
        new, f_new = point[going], value[going]
    return root
