"""Bayesian wavelet denoising with the caravan prior.

The names in `__all__` and `caravan_cli.sklearn.Denoiser` are the whole public API. Start with
`denoise`.
"""

from typing import TYPE_CHECKING

from caravan_cli.base.errors import CaravanError, CaravanWarning
from caravan_cli.base.version import __version__

if TYPE_CHECKING:
    from caravan_cli.api import Result, denoise, denoise_together, load, read

__all__ = [
    "CaravanError",
    "CaravanWarning",
    "Result",
    "__version__",
    "denoise",
    "denoise_together",
    "load",
    "read",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `caravan --help` loads neither numpy nor numba.
    if name in __all__:
        from caravan_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
