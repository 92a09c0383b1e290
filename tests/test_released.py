"""What scripts were written against. The fixtures come from the release and are never rewritten."""

import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
import typer.main
from helpers import FIXTURES, NMR, caravan, summary_of, table
from numpy.testing import assert_allclose

import caravan_cli
from caravan_cli.commands.app import app

RELEASED = FIXTURES / "released-1.0.0"
ESTIMATES = {
    "dwt": ["--dwt"],
    "modwt": ["--j0", 4, "--modwt"],
    "ebayes": ["--method", "ebayes"],
}


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in choices(part)]


def options():
    """Each spelling of each option, with what it takes and what it defaults to."""
    functions = [command.callback for command in app.registered_commands]
    hints = {each.__name__: inspect.signature(each).parameters for each in functions}
    return {
        f"{name} {spelling}": {
            "flag": getattr(option, "is_flag", False),
            "repeatable": option.multiple or option.nargs == -1,
            "required": option.required,
            "default": repr(option.default),
            "choices": sorted(choices(hints[name][option.name].annotation)),
        }
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for spelling in option.opts + option.secondary_opts
    }


def headers():
    caravan("simulate", "doppler", "-n", 64, "-o", "one.csv")
    caravan("simulate", "doppler", "-n", 64, "--replicates", 2, "-o", "two.csv")
    caravan("simulate", "doppler", "-n", 64, "-o", "bare.npy")
    caravan("denoise", "one.csv", "two.csv", "-j", 1)
    study = ["--study", "paper", "--runs", 1, "--signal", "bumps", "-n", 64, "-j", 1]
    printed = {
        "compare, with the truth": caravan("compare", "one.csv"),
        "compare, without": caravan("compare", "bare.npy"),
        "compare --study": caravan("compare", *study),
        "diagnose": caravan("diagnose", "one.csv"),
    }
    texts = {name: result.stdout for name, result in printed.items()}
    texts |= {path.as_posix(): path.read_text() for path in sorted(Path().rglob("*.csv"))}
    return {name: text.split("\n")[0] for name, text in texts.items()}


def keys(value):
    if isinstance(value, list):
        return set().union(*map(keys, value))
    if not isinstance(value, dict):
        return set()
    return {f"{key}.{rest}".rstrip(".") for key in value for rest in {"", *keys(value[key])}}


def json_keys():
    found = {}
    for way in "", "--auto", "--method ebayes", "--method hard":
        caravan("denoise", NMR, *way.split())
        summary = summary_of("nmr.caravan")
        summary["signals"][0]["wavelet_weights"] = {}  # its keys are findings
        found[f"summary.json {way}".strip()] = sorted(keys(summary))
    report = json.loads(caravan("diagnose", NMR, "--format", "json").stdout)
    return found | {"diagnose": sorted(keys(report))}


def python_api():
    parameters = inspect.signature(caravan_cli.denoise).parameters.values()
    return {
        "names": caravan_cli.__all__,
        "denoise": [f"{each.kind.name} {each.name}={each.default!r}" for each in parameters],
        "Result": list(inspect.signature(caravan_cli.Result).parameters),
    }


def released(part):
    return json.loads((RELEASED / "interface.json").read_text())[part]


def test_every_option_keeps_its_meaning():
    now = options()
    for name, then in released("options").items():
        assert set(then["choices"]) <= set(now[name]["choices"]), name
        assert then | {"choices": None} == now[name] | {"choices": None}, name


def test_every_table_keeps_its_columns():
    now = headers()
    for name, then in released("headers").items():
        # This table has a column for each method, so a new method adds one at the end.
        assert now[name].startswith(then) if "estimates" in name else now[name] == then, name


def test_every_json_key_is_still_written():
    now = json_keys()
    for name, then in released("keys").items():
        assert set(then) - set(now[name]) == set(), name


def test_the_python_api_only_grows():
    now, then = python_api(), released("api")
    assert set(then["names"]) <= set(now["names"])
    assert set(then["denoise"]) <= set(now["denoise"])
    assert now["Result"][: len(then["Result"])] == then["Result"]
    assert issubclass(caravan_cli.CaravanError, ValueError)


@pytest.mark.parametrize("name", ESTIMATES)
def test_the_plain_estimates_stay_as_they_are(name):
    now = table(caravan("denoise", NMR, *ESTIMATES[name]).stdout)
    then = np.load(RELEASED / f"{name}.npy")
    # The kernels sum in single precision, in an order that depends on the processor.
    assert_allclose(now[["estimate", "sd"]], then, rtol=0, atol=1e-3 * then[:, 1].mean())
