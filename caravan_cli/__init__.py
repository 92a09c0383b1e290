"""Bayesian wavelet denoising with the caravan prior. The names in `__all__` are the whole API."""

from typing import TYPE_CHECKING

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.version import __version__

if TYPE_CHECKING:
    from caravan_cli.api import Result, denoise, denoise_together

__all__ = ["CaravanError", "Result", "__version__", "denoise", "denoise_together"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `caravan --help` loads neither numpy nor numba.
    if name in ("Result", "denoise", "denoise_together"):
        from caravan_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
