"""Turn a saved request back into options, for `--like` and for the summary's `command`."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.reading import DELIMITER_NAMES, ReadOptions
from caravan_cli.options.settings import Settings

ARRAY = "<array>"  # in place of a file's name, for data that were passed from Python
# Chosen: the most inputs that a command names, since each result folder of a set has a copy.
_MOST_INPUTS = 100
_SPELLINGS = {"columns": "--column", "priors": "--prior", "x_range": "--range"}
_UNSPELLED = ("truth_column", "takes_several")


def options_of(record: dict[str, Any], blank_name: str | None) -> dict[str, Any]:
    """Return the reading, method and measuring options that differ from their defaults.

    `record` is the `request` of a summary of any release. The keys are the names of the command's
    parameters, and the values are as the command line would give them.
    """
    options: dict[str, Any] = {}
    for part, default in (
        ("read", ReadOptions()),
        ("settings", Settings()),
        ("questions", MeasurementRequest()),
    ):
        defaults = asdict(default)
        for name, value in record.get(part, {}).items():
            if name not in _UNSPELLED and value not in (defaults[name], []):
                options[name] = value
    if transform := options.pop("transform", None):
        options["modwt"] = transform == "modwt"
    if prior := options.pop("prior", None):
        usual = asdict(Settings().prior)
        options["priors"] = [
            f"{name}={value!r}" for name, value in prior.items() if value != usual[name]
        ]
    if "delimiter" in options:
        names = {mark: name for name, mark in DELIMITER_NAMES.items()}
        options["delimiter"] = names.get(options["delimiter"], options["delimiter"])
    if "decimal" in options:
        options["decimal"] = "comma" if options["decimal"] == "," else "point"
    if "wrap" in options:
        options["wrap"] = repr(options["wrap"])
    if "x_range" in options:
        options["x_range"] = _span(options["x_range"])
    if options.get("baseline_scale") == sys.float_info.max:
        options["baseline_scale"] = float("inf")
    for name in options.keys() & {"integrate", "baseline_at"}:
        options[name] = list(map(_span, options[name]))
    windows = map(_span, options.pop("peak_windows", ()))
    if picked := [*map(repr, options.get("peak_at", ())), *windows]:
        options["peak_at"] = picked
    if record.get("together"):
        options["together"] = True
    if blank := record.get("noise_from"):
        options["noise_from"] = _span(blank) if isinstance(blank, list) else blank_name
    return options


def command_for(record: dict[str, Any], inputs: Sequence[str], blank_name: str | None) -> str:
    """Return a shell command that repeats a run."""
    options = options_of(record, blank_name)
    options |= {"plot_format": record["plot"], "curves": record["curves"] or None}
    if record["coefficients"]:
        options["coefficients"] = True
    names = [f"./{name}" if name.startswith("-") and name != "-" else name for name in inputs]
    names = names if len(names) <= _MOST_INPUTS else [f"THE_{len(names)}_INPUTS"]
    return shlex.join(["caravan", "denoise", *names, *_words(options)])


def of_one_signal(summary: dict[str, Any], number: int) -> dict[str, Any]:
    """Return the summary of a folder that holds just one of the signals, counted from 0."""
    entry = summary["signals"][number]
    warnings = summary["input"]["warnings"] + entry["warnings"]
    return summary | {"signals": [entry], "converged": entry["converged"], "warnings": warnings}


def _words(options: dict[str, Any]) -> Iterator[str]:
    """Yield the words of a command line that sets these options."""
    for name, value in options.items():
        option = _SPELLINGS.get(name, "--" + name.replace("_", "-"))
        if isinstance(value, bool):
            yield option if value else "--dwt"  # the only option with a name for False
            continue
        if value is None:
            continue
        for item in map(str, value if isinstance(value, list) else [value]):
            yield from [f"{option}={item}"] if item.startswith("-") else [option, item]


def _span(ends: Sequence[float]) -> str:
    return ":".join(repr(float(end)).removesuffix(".0") for end in ends)
