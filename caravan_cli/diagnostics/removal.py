"""The warning that a fit takes far too much for noise."""

_FAR_ABOVE = 1.6


def too_much(sigma: float, floor: float | None) -> str | None:
    """Return a warning if sigma is far above `floor`, the sd of the inferred noise."""
    if not floor or sigma <= _FAR_ABOVE * floor:
        return None
    return (
        f"the noise level that was used (σ = {sigma:.3g}) is {sigma / floor:,.1f} times the noise "
        "floor of the data, so rapid changes in the signal may have been removed as noise; use "
        "--auto."
    )
