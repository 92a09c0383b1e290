"""What scripts were written against. The fixtures come from the release and are never rewritten."""

import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
import typer.main
from helpers import FIXTURES, NMR, caravan, noisy, summary_of, table
from numpy.testing import assert_allclose

import caravan_cli
from caravan_cli.commands.app import build_app
from caravan_cli.sklearn import Denoiser

RELEASES = sorted(path.name for path in FIXTURES.glob("released-*"))
ESTIMATES = {
    "dwt": ["--dwt"],
    "modwt": ["--j0", 4, "--modwt"],
    "ebayes": ["--method", "ebayes"],
}
MEASURED = ["--peaks", "--integrate", "0.1:0.3", "--derivative", 1, "--despike"]


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in choices(part)]


def options():
    """Each spelling of each option, with what it takes and what it defaults to."""
    app = build_app()
    functions = [command.callback for command in app.registered_commands]
    hints = {each.__name__: inspect.signature(each).parameters for each in functions}
    return {
        f"{name} {spelling}": {
            "flag": getattr(option, "is_flag", False),
            "repeatable": option.multiple or option.nargs == -1,
            "required": option.required,
            "default": repr(option.default).replace("WindowsPath", "PosixPath"),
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
    caravan("denoise", "one.csv", *MEASURED, "--out-dir", "measured")
    caravan("denoise", "two.csv", *MEASURED, "--together", "--out-dir", "together")
    caravan("denoise", "one.csv", "--baseline", "--curves", 2, "--out-dir", "steered")
    caravan("simulate", "doppler", "-n", 64, "--replicates", 4, "-o", "four.csv")
    study = ["--study", "paper", "--runs", 1, "--signal", "bumps", "-n", 64, "-j", 1]
    printed = {
        "compare, with the truth": caravan("compare", "one.csv"),
        "compare, without": caravan("compare", "bare.npy"),
        "compare --study": caravan("compare", *study),
        "compare --repeats": caravan("compare", "four.csv", "--repeats"),
        "--follow": caravan("denoise", "--follow", stdin=Path("one.csv").read_text()),
        "diagnose": caravan("diagnose", "one.csv"),
        "--table peaks": caravan("denoise", "one.csv", "--table", "peaks", "-o", "-"),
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
    found, t = {}, np.arange(256)
    Path("hum").mkdir()
    np.save("hum/nmr.npy", noisy(n=256)[0] + np.sin(0.2 * np.pi * t))
    for way in (
        "",
        "--auto",
        "--method ebayes",
        "--method hard",
        "--peaks --hum 0.1 --x-column none",
    ):
        caravan("denoise", "hum/nmr.npy" if "hum" in way else NMR, *way.split())
        summary = summary_of("nmr.caravan")
        summary["signals"][0] |= {"wavelet_weights": {}, "frame_weights": {}}  # keyed by findings
        found[f"summary.json {way}".strip()] = sorted(keys(summary))
    report = json.loads(caravan("diagnose", NMR, "--format", "json").stdout)
    return found | {"diagnose": sorted(keys(report))}


def python_api():
    def keywords(function):
        parameters = inspect.signature(function).parameters.values()
        return [f"{each.kind.name} {each.name}={each.default!r}" for each in parameters]

    result = caravan_cli.Result
    others = (
        caravan_cli.read,
        caravan_cli.load,
        Denoiser,
        result.curves,
        result.propagate,
        result.save,
    )
    return {
        "names": caravan_cli.__all__,
        "denoise": keywords(caravan_cli.denoise),
        "denoise_together": keywords(caravan_cli.denoise_together),
        "Result": list(inspect.signature(caravan_cli.Result).parameters),
        "Result's methods": [name for name in dir(caravan_cli.Result) if name[0] != "_"],
        **{each.__qualname__: keywords(each) for each in others},
    }


def released(part):
    """The entries of every release."""
    assert len(RELEASES) >= 4
    for release in RELEASES:
        yield from json.loads((FIXTURES / release / "interface.json").read_text())[part].items()


def test_every_option_keeps_its_meaning():
    now = options()
    for name, then in released("options"):
        assert set(then["choices"]) <= set(now[name]["choices"]), name
        assert then | {"choices": None} == now[name] | {"choices": None}, name


def test_every_table_keeps_its_columns(monkeypatch):
    monkeypatch.setattr("caravan_cli.study.compare._MOST_PROBES", 1)  # no ranking is judged here
    now = headers()
    for name, then in released("headers"):
        # This table has a column for each method, so a new method adds one at the end.
        assert now[name].startswith(then) if "estimates" in name else now[name] == then, name


def test_every_json_key_is_still_written():
    now = json_keys()
    for name, then in released("keys"):
        assert set(then) - set(now[name]) == set(), name


def test_the_python_api_only_grows():
    now = python_api()
    for name, then in released("api"):
        assert now[name][: len(then)] == then if name == "Result" else set(then) <= set(now[name])
    assert issubclass(caravan_cli.CaravanError, ValueError)


@pytest.mark.parametrize("name", ESTIMATES)
def test_the_plain_estimates_stay_as_they_are(name):
    now = table(caravan("denoise", NMR, *ESTIMATES[name]).stdout)
    for release in RELEASES:
        then = np.load(FIXTURES / release / f"{name}.npy")
        # The kernels sum in single precision, in an order that depends on the processor.
        assert_allclose(now[["estimate", "sd"]], then, rtol=0, atol=1e-3 * then[:, 1].mean())
