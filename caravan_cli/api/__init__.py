"""The Python API, which runs the same job as the command line.

The names that `caravan_cli` exports are kept in every later release.
"""

from caravan_cli.api.denoising import denoise, denoise_together
from caravan_cli.api.loading import load
from caravan_cli.api.reading import read
from caravan_cli.api.result import Result

__all__ = ["Result", "denoise", "denoise_together", "load", "read"]
