"""Save a request in a summary, read it back, and spell it as a command that repeats the run."""

import json
import math
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from caravan_cli.base.source import Source
from caravan_cli.options.declaring import Group
from caravan_cli.options.kinds import Flag, Switch
from caravan_cli.options.measuring import MeasurementRequest, NamedPlace
from caravan_cli.options.modelling import ModelRequest
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import REQUEST_OPTIONS, Request
from caravan_cli.options.settings import Settings

# Chosen: the most inputs that a command names, since each result folder of a set has a copy.
_MOST_INPUTS = 100


def request_to_json(request: Request) -> dict[str, Any]:
    """Return the `request` of a summary, with the keys that all releases have used."""
    blank, asked = request.noise_from, request.to_measure
    saved = {
        "questions" if name == "to_measure" else name: value
        for name, value in asdict(replace(request, noise_from=None)).items()
    }
    del saved["inputs"]  # `company` stands for them, under any names
    if request.to_fit is None:
        del saved["to_fit"]
    saved["noise_from"] = blank.checksum if isinstance(blank, Source) else blank
    saved["curves"] = request.curves or 0
    questions = saved["questions"]
    questions["peak_at"] = [each for each in asked.peak_at if isinstance(each, float)]
    questions["peak_windows"] = [each for each in asked.peak_at if isinstance(each, tuple)]
    if named := [[name, place] for name, place in asked.named_peaks if name]:
        questions["named_peaks"] = named
    if asked.baseline_scale == math.inf:  # JSON has no infinity
        questions["baseline_scale"] = sys.float_info.max
    record: dict[str, Any] = json.loads(json.dumps(saved))  # tuples become lists
    return record


def request_from_json(saved: Mapping[str, Any]) -> Request:
    """Return the options that any release saved, except for the output and a blank's file."""
    questions = dict(saved.get("questions", {}))
    questions["peak_at"] = [*questions.get("peak_at", ()), *questions.get("peak_windows", ())]
    questions["peak_at"] += [NamedPlace(*each) for each in questions.get("named_peaks", ())]
    if questions.get("baseline_scale") == sys.float_info.max:
        questions["baseline_scale"] = math.inf
    blank: Any = saved.get("noise_from")
    return Request(
        read=ReadOptions.of(saved["read"]),
        settings=Settings.of(saved["settings"]),
        to_measure=MeasurementRequest.of(questions),
        to_fit=ModelRequest.of(saved["to_fit"]) if "to_fit" in saved else None,
        noise_from=None if isinstance(blank, str) else blank,
        together=saved.get("together", False),
    )


def command_for(request: Request, inputs: Sequence[str]) -> str:
    """Return a shell command that repeats a run."""
    names = [f"./{name}" if name.startswith("-") and name != "-" else name for name in inputs]
    names = names if len(names) <= _MOST_INPUTS else [f"THE_{len(names)}_INPUTS"]
    command, values = "denoise", request.changed()
    if request.to_fit:
        command = "fit"
        del values["auto"]  # which that command implies
    return shlex.join(["caravan", command, *names, *_words(values)])


def _words(values: Mapping[str, Any]) -> Iterator[str]:
    """Yield the words that set these options. The transform, the prior and the output go last."""
    options = sorted(
        map(REQUEST_OPTIONS.__getitem__, values),
        key=lambda each: (
            each.group is Group.OUTPUT,
            each.name == "prior",
            isinstance(each.kind, Switch),
        ),
    )
    for each in options:
        flag, value = each.flags[0], values[each.name]
        if isinstance(each.kind, Switch):
            yield f"--{value}"
        elif isinstance(each.kind, Flag):
            yield flag
        else:
            for text in each.kind.spell(value):
                yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]
