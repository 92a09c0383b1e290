"""Apply `--like`, which takes the options that were not given from an earlier result."""

from pathlib import Path
from typing import Any

from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.text import printable

# The options of a group answer one question, so one that is given replaces all the saved ones.
_GROUPS = (
    {"sigma", "sigma_column", "noise", "noise_from"},
    {"columns", "all_columns"},
    {"log", "wrap"},
    {"x_column", "rate"},
)


def saved_options(folder: Path, given: set[str]) -> dict[str, Any]:
    """Return the folder's reading, method and measuring options, less those that are overridden."""
    from caravan_cli.runs.repeating import options_of
    from caravan_cli.writers.folder import damaged, read_summary

    overridden = given.union(*(group for group in _GROUPS if group & given))
    with errors_about(f"--like {printable(str(folder))}"):
        if not folder.is_dir():
            raise CaravanError("there is no such folder; name a result folder of caravan denoise.")
        summary = read_summary(folder)
        try:
            options = options_of(summary["request"], summary.get("blank"))
            if "noise" not in overridden:
                _check_noise(summary, options)
        except CaravanError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError):
            raise damaged("its request cannot be read") from None
    return {name: value for name, value in options.items() if name not in overridden}


def _check_noise(summary: dict[str, Any], options: dict[str, Any]) -> None:
    """Refuse to go on without the blank or the error bars that the earlier run had."""
    from caravan_cli.readers.source import fetch

    checksum, name = summary["request"].get("noise_from"), summary.get("blank")
    if isinstance(checksum, str):
        if not (name and Path(name).exists() and fetch(name).checksum == checksum):
            blank = f"the blank {name}, which is gone or has changed" if name else "a blank"
            raise CaravanError(f"that run used {blank}; name it with --noise-from.")
    elif summary["signals"][0]["settings"]["noise"] == "given" and "sigma_column" not in options:
        raise CaravanError("that run used error bars from Python; name them with --sigma-column.")
