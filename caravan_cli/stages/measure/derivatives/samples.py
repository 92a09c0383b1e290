"""The records that the two derivative estimators share, and finite differences."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats


@dataclass(frozen=True)
class EvenSamples:
    """A signal without gaps on an even grid, with its estimate and its noise."""

    values: Floats  # where an observation is missing, the estimate stands in
    estimate: Floats
    variance: Floats  # of the noise in `values`, which is 0 where the estimate stands in
    local_variance: Floats  # the reciprocal of the mean precision nearby, so large in a gap
    spectrum: Floats  # the noise's PSD at FREQUENCIES, in units of the variance
    rounding: Floats  # in those units, the PSD if each octave held all of the rounding error


@dataclass(frozen=True)
class Slopes:
    """The first and second derivatives, each array with one row for each order."""

    mean: Floats
    variance: Floats


def central_differences(curve: Floats) -> Floats:
    """Return the first and second differences. At the ends they are one-sided."""
    second = np.pad(np.diff(curve, 2), 1, "reflect", reflect_type="odd")
    return np.array([np.gradient(curve, edge_order=2), second])


def truncation_variance(differences: Floats) -> Floats:
    """Return the square of the leading error term of `central_differences`: f‴/6 and f⁗/12."""
    terms = np.pad(np.diff(differences, 2), ((0, 0), (1, 1)), "edge") / [[6], [12]]
    return np.asarray(terms**2)
