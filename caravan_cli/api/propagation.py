"""Carry the uncertainty of an estimate through any function of the whole curve."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from caravan_cli.api.keywords import real_array
from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError


@dataclass(frozen=True)
class Propagated:
    """A quantity with its uncertainty. Each field is a float, or an array of the same shape."""

    value: Any
    sd: Any
    lower: Any
    upper: Any


def propagate(
    function: Callable[[Floats], Any], estimate: Floats, curves: Iterable[Floats], credible: float
) -> Propagated:
    """Compute a quantity from the estimate, and its uncertainty from plausible curves.

    Parameters
    ----------
    function : callable
        Takes a curve of shape (n,), and returns a number or an array.
    estimate : ndarray, shape (n,)
        The denoised signal, in the units of the observations.
    curves : iterable of ndarray of shape (n,)
        Only one is held in memory at a time.
    credible : float
        The probability with which the interval holds.

    Returns
    -------
    Propagated
        In the units of the function's value.

    Notes
    -----
    The variance is the mean of (f(curve) − f(estimate))². It therefore includes the bias that a
    maximum or a range has, for which the quantiles of the curves would be far off. The interval is
    that of a t distribution.
    """
    from scipy.special import stdtrit

    value = real_array(function(estimate.copy()), "the function's value")
    squares, count = np.zeros(value.shape), 0
    for curve in curves:
        other = real_array(function(curve), "the function's value")
        if other.shape != value.shape:
            raise CaravanError(
                f"the function returned the shape {value.shape} for the estimate and "
                f"{other.shape} for a curve; make it return the same shape each time."
            )
        squares += (other - value) ** 2
        count += 1
    sd = np.sqrt(squares / count)
    reach = stdtrit(count, (1 + credible) / 2) * sd
    parts = value, sd, value - reach, value + reach
    return Propagated(*(part if value.ndim else float(part) for part in parts))
