"""Apply `--like`, which takes the options that were not given from an earlier result."""

from pathlib import Path
from typing import Any

from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.source import Source
from caravan_cli.base.text import printable
from caravan_cli.options.request import REQUEST_OPTIONS
from caravan_cli.readers.source import fetch
from caravan_cli.stages.noise.kinds import NoiseKind
from caravan_cli.writers.folder import read_summary
from caravan_cli.writers.summary import Summary


def saved_options(folder: Path, given: set[str]) -> dict[str, Any]:
    """Return the folder's reading, method and measuring options, less those that are overridden."""
    answered = {REQUEST_OPTIONS[name].question for name in given & REQUEST_OPTIONS.keys()} - {""}
    with errors_about(f"`--like {printable(str(folder))}`"):
        if not folder.is_dir():
            raise CaravanError("there is no such folder; name a result folder of caravan denoise.")
        summary = read_summary(folder)
        saved = summary.request.changed()
        if "noise" not in answered and (blank := _blank_of(summary)):
            saved["noise_from"] = blank
    return {
        name: value
        for name, value in saved.items()
        if name not in given and REQUEST_OPTIONS[name].question not in answered
    }


def _blank_of(summary: Summary) -> Source | None:
    """Return the earlier run's blank. Refuse to go on without that, or without its error bars."""
    name = summary.blank
    if summary.blank_checksum is not None:
        if (
            name
            and Path(name).exists()
            and (found := fetch(name)).checksum == summary.blank_checksum
        ):
            return found
        blank = f"the blank {name}, which is gone or has changed" if name else "a blank"
        raise CaravanError(f"that run used {blank}; name it with `--noise-from`.")
    if summary.signals[0].noise is NoiseKind.GIVEN and not summary.request.read.sigma_column:
        raise CaravanError("that run used error bars from Python; name them with `--sigma-column`.")
    return None
