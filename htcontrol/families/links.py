"""Links: from a linear predictor to a mean, and to the log-likelihood of a cell."""

from typing import Any

import numpy as np
from scipy import special

from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import Triple

_TINY, _NEARLY_ONE, _LOG_ROOT = 1e-60, 1 - 1e-15, np.log(2 * np.pi) / 2


def binomial_slopes(events: Array, size: Any, mean: Array) -> tuple[Array, Array]:
    """Return two derivatives of the binomial log-likelihood in the mean."""
    up, down = events / mean, (size - events) / (1 - mean)
    return up - down, -up / mean - down / (1 - mean)


class Link:
    """The logit link, and the interface of the others."""

    name = "Logit"  # of statsmodels' class

    def predictor(self, mean: Any) -> Any:
        """Return the linear predictor of a mean."""
        return special.logit(mean)

    def from_logit(self, logit: Array) -> tuple[Array, Array | float]:
        """Return the predictor of a mean given on the canonical scale, and its derivative."""
        return logit, 1.0

    def mean(self, eta: Array) -> Triple:
        """Return the mean and two derivatives."""
        mean = np.minimum(np.maximum(special.expit(eta), _TINY), _NEARLY_ONE)
        slope = mean * (1 - mean)
        return mean, slope, slope * (1 - 2 * mean)

    def loglik(self, eta: Array, events: Array, sizes: Array) -> Triple:
        """Return a cell's log-likelihood, without constants, and two derivatives."""
        tail = np.exp(-np.abs(eta))
        big = 1 / (1 + tail)
        small = tail * big
        value = events * eta - sizes * (np.maximum(eta, 0) + np.log1p(tail))
        slope = np.where(eta > 0, events - sizes + sizes * small, events - sizes * small)
        return value, slope, -sizes * small * big


class _Log(Link):
    """The log link of counts."""

    name = "Log"

    def predictor(self, mean: Any) -> Any:
        return np.log(mean)

    def mean(self, eta: Array) -> Triple:
        mean = np.exp(np.minimum(np.maximum(eta, -138), 138))
        return mean, mean, mean

    def loglik(self, eta: Array, events: Array, sizes: Array) -> Triple:
        expected = sizes * self.mean(eta)[0]
        return events * eta - expected, events - expected, -expected


class BorrowedLink(Link):
    """Any object with the methods of a statsmodels link. Proportions are held inside (0, 1)."""

    def __init__(self, link: Any) -> None:
        self.link = link

    def predictor(self, mean: Any) -> Any:
        return self.link(mean)

    def from_logit(self, logit: Array) -> tuple[Array, Array | float]:
        mean, slope, _ = LOGIT.mean(np.maximum(logit, -36))
        return self.link(mean), self.link.deriv(mean) * slope

    def mean(self, eta: Array) -> Triple:
        flat = eta.ravel()
        with np.errstate(all="ignore"):
            mean = self.link.inverse(flat)
            inside = (mean > _TINY) & (mean < _NEARLY_ONE)
            slope = np.where(inside, self.link.inverse_deriv(flat), 0.0)
            curve = np.where(inside, self.link.inverse_deriv2(flat), 0.0)
        mean = np.clip(mean, _TINY, _NEARLY_ONE)
        return mean.reshape(eta.shape), slope.reshape(eta.shape), curve.reshape(eta.shape)

    def loglik(self, eta: Array, events: Array, sizes: Array) -> Triple:
        mean, slope, curve = self.mean(eta)
        first, second = binomial_slopes(events, sizes, mean)
        value = events * np.log(mean) + (sizes - events) * np.log1p(-mean)
        bend = second * slope * slope + first * curve
        # Where the log-likelihood is a straight line, Newton's method would take no step at all.
        least = 1e-9 * second * slope * slope
        return value, first * slope, np.where(np.abs(bend) < np.abs(least), least, bend)


class _Probit(BorrowedLink):
    """Its tails are so thin that only logarithms hold them."""

    def predictor(self, mean: Any) -> Any:
        return special.ndtri(np.clip(mean, _TINY, _NEARLY_ONE))

    def from_logit(self, logit: Array) -> tuple[Array, Array | float]:
        smaller, larger = special.log_expit(-np.abs(logit)), special.log_expit(np.abs(logit))
        eta = special.ndtri_exp(smaller)
        return -np.sign(logit) * eta, np.exp(smaller + larger + eta * eta / 2 + _LOG_ROOT)

    def mean(self, eta: Array) -> Triple:
        mean, density = special.ndtr(eta), np.exp(-eta * eta / 2 - _LOG_ROOT)
        density = density * ((mean > _TINY) & (mean < _NEARLY_ONE))
        return np.minimum(np.maximum(mean, _TINY), _NEARLY_ONE), density, -eta * density

    def loglik(self, eta: Array, events: Array, sizes: Array) -> Triple:
        eta, others = np.minimum(np.maximum(eta, -1e4), 1e4), sizes - events
        low, high, density = (
            special.log_ndtr(eta),
            special.log_ndtr(-eta),
            -eta * eta / 2 - _LOG_ROOT,
        )
        up, down = np.exp(density - low), np.exp(density - high)
        curve = events * up * (up + eta) + others * down * (down - eta)
        return events * low + others * high, events * up - others * down, -curve


def borrowed_link(link: Any) -> Link:
    """Return our form of a statsmodels link."""
    return (_Probit if type(link).__name__.lower() == "probit" else BorrowedLink)(link)


LOGIT, LOG = Link(), _Log()
