import mpmath
import numpy as np
import pytest

from htcontrol.numerics.roots import falling_root
from htcontrol.numerics.special import log1p_ratio, stirling


def three(function, x):
    with mpmath.workdps(50):
        return [float(mpmath.diff(function, mpmath.mpf(x), order)) for order in range(3)]


@pytest.mark.parametrize("t", [1e-4, 9e-4, 2e-3, 0.03, 0.0624, 0.0626, 0.5, 40])
def test_stirlings_remainder_has_the_digits_of_mpmath(t):
    def remainder(t):
        a = 1 / t
        return mpmath.loggamma(a) - (a - 0.5) * mpmath.log(a) + a - mpmath.log(2 * mpmath.pi) / 2

    found, (value, slope, curve) = np.ravel(stirling(np.array([t]))), three(remainder, t)
    assert found[:2] == pytest.approx([value, slope], rel=1e-11, abs=0)
    assert found[2] == pytest.approx(curve, rel=1e-6 if t < 1e-3 else 1e-8, abs=0)


@pytest.mark.parametrize("u", [1e-9, 0.005, 0.0199, 0.0201, 0.7, 1e4])
def test_log1p_ratio_has_the_digits_of_mpmath(u):
    expected = three(lambda u: mpmath.log1p(u) / u, u)
    assert np.ravel(log1p_ratio(np.array([u]))) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("power", [0.05, 1, 9, 60])
def test_the_root_of_a_lopsided_function_is_found(power):
    roots = np.array([1e-3, 0.7, 3.0, 50.0])

    def equation(x, members):
        return 1 - (x / roots[members]) ** power

    found = falling_root(equation, np.ones(4), np.full(4, 0.01), 10.0)
    assert found == pytest.approx(np.minimum(roots, 10), rel=1e-8)
