"""Warn if a fit assumed far more noise than the data have. Both `check` and `diagnose` use this."""

# Tuned: the ratio of the assumed to the inferred standard deviation that earns the warning.
_FAR_ABOVE = 1.6


def excess_noise_warning(sigma: float, floor: float | None) -> str | None:
    """Return a warning if sigma is far above `floor`, the sd of the inferred noise."""
    if not floor or sigma <= _FAR_ABOVE * floor:
        return None
    return (
        f"the noise level that was used (σ = {sigma:.3g}) is {sigma / floor:,.1f} times the noise "
        "floor of the data, so rapid changes in the signal may have been removed as noise; use "
        "`--auto`."
    )
