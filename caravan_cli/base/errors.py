"""The errors a user can mend. Each message is one line: the cause, then the fix."""


class CaravanError(ValueError):
    """An input cannot be read, denoised or written."""


class UsageError(CaravanError):
    """The settings are wrong whatever the input is."""


def explain(error: Exception) -> str:
    """Any failure as one line."""
    if isinstance(error, CaravanError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out; lower --j0 or --jobs, or split the signal."
    if isinstance(error, OSError):
        return f"{error.strerror or error} ({error.filename or 'while reading or writing'})."
    return (
        f"this is a bug in caravan ({type(error).__name__}: {error}); CARAVAN_DEBUG=1 shows where."
    )
