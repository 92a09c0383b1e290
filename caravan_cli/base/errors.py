"""The errors a user can mend. Each message is one line: the cause, then the fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class CaravanError(ValueError):
    """An input cannot be read, denoised or written."""


class UsageError(CaravanError):
    """The settings are wrong whatever the input is."""


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say which input, block or signal an error is about."""
    try:
        yield
    except UsageError:
        raise
    except CaravanError as error:
        raise CaravanError(f"{subject}: {error}" if subject else str(error)) from None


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
