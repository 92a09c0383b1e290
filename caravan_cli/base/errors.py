"""The exceptions and warnings that caravan gives to users.

Each message names the cause and then a remedy, with a semicolon between them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from caravan_cli.base.references import for_command_line


class CaravanError(ValueError):
    """An input cannot be read, denoised or written. The message gives the cause and a remedy.

    Examples
    --------
    >>> from caravan_cli import CaravanError, denoise
    >>> try:
    ...     denoise([1, 2, 3])
    ... except CaravanError as error:
    ...     print(error)
    the signal has 3 values; denoising needs 8 or more.
    """

    def __str__(self) -> str:
        return for_command_line(super().__str__())


class CaravanWarning(UserWarning):
    """A result may be less reliable than it looks. The message says why, and what to do.

    Examples
    --------
    >>> import warnings
    >>> from caravan_cli import CaravanWarning, denoise
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", CaravanWarning)
    ...     result = denoise([5.0] * 20)
    >>> len(result.warnings)
    1
    """


class UsageError(CaravanError):
    """An error in the options, which no input could satisfy."""


@contextmanager
def errors_about(subject: str) -> Iterator[None]:
    """Prefix any `CaravanError` raised inside with the input, block or signal that it concerns."""
    try:
        yield
    except UsageError:
        raise
    except CaravanError as error:
        raise CaravanError(f"{subject}: {explain(error)}" if subject else explain(error)) from None


def explain(error: Exception) -> str:
    """Return the template of a message for the user about any exception."""
    if isinstance(error, CaravanError):
        return ValueError.__str__(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; lower `--j0` or `--jobs`, or split the signal."
    if isinstance(error, OSError):
        return f"{error.strerror or error} ({error.filename or 'while reading or writing'})."
    return (
        f"this is a bug in caravan ({type(error).__name__}: {error}); CARAVAN_DEBUG=1 shows where."
    )
