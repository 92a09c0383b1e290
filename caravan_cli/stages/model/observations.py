"""The `Observations` record, which is the input of a model fit."""

from collections.abc import Callable
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Observations:
    """A cleaned signal and its noise, in the input's order and units.

    Attributes
    ----------
    x, y, estimate
        For each row. `y` is NaN where there is no observation. Without a denoised signal,
        `estimate` is `y`.
    rows
        Those that are fitted, in the order in which the noise is correlated.
    sd_at
        Gives the standard deviation of each row's noise, from the mean signal in each row.
    spectrum, highest_spectrum
        The likeliest and the highest plausible PSD of that noise, at FREQUENCIES. The second is
        None if too little is known of the noise to judge a model by it.
    is_given
        Whether the user has described the noise.
    is_plain
        Whether the noise is taken to be independent, with its size measured from the residual.
    """

    x: Floats
    y: Floats
    estimate: Floats
    rows: Integers
    sd_at: Callable[[Floats], Floats]
    spectrum: Floats
    highest_spectrum: Floats | None
    is_given: bool
    is_plain: bool
