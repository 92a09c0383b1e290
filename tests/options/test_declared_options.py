"""Every front end gets an option from its one declaration, and names it in its own terms."""

import ast
import inspect
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import NMR, ROOT, caravan, noisy, summary_of

from caravan_cli import CaravanError, denoise, load
from caravan_cli.api.keywords import KEYWORDS
from caravan_cli.api.messages import in_python
from caravan_cli.base.references import render
from caravan_cli.commands.app import NAMES, command_named
from caravan_cli.options.request import REQUEST_OPTIONS, Request
from caravan_cli.options.saved import command_for, request_from_json, request_to_json
from caravan_cli.sklearn import Denoiser

COMMANDS = [command_named(name) for name in NAMES]
VALUES = {
    "columns": ["a b", "2"], "x_column": "none", "sigma_column": "e", "delimiter": "tab",
    "decimal": "comma", "encoding": "cp1252", "skip_rows": 2, "block": "all", "layout": "rows",
    "missing": [-999, "NA"], "rate": 0.1, "x_range": (-1, 2.5), "transform": "dwt", "j0": 3,
    "wavelet": "d4", "boundary": "periodic", "noise": "coloured", "sigma": 1e-9, "method": "ebayes",
    "estimate": "median", "credible": 0.9, "sampler": "single-site", "iterations": 9000,
    "burn_in": 10, "thin": 2, "chains": 3, "prior": {"a_a": 1}, "seed": 2**62 + 1, "hum": 50,
    "wrap": "2pi", "band": "simultaneous", "integrate": [(-2, 1), (3, 4)], "derivative": 2,
    "min_height": 0, "peak_at": [(1, 2), -0.5], "baseline_at": (0, 1e-9), "baseline_scale": np.inf,
    "line_shape": "emg", "peaks_of": "derivative", "noise_from": (-3, -1),
    "resolution": 0.25, "min_prominence": 7, "calibrate": {-1: 2.5, 3: 1e-9},
}  # fmt: skip
OUTPUT = ("plot", "coefficients", "curves")
OF_FIT = ("model", "param", "derive")  # the tests of that command repeat a run from its folder


def generated_requests(count):
    rng, names = (
        np.random.default_rng(0),
        [name for name in REQUEST_OPTIONS if name not in OUTPUT + OF_FIT],
    )
    for several in [[name] for name in names] + [rng.choice(names, 5) for _ in range(count)]:
        values = {name: VALUES.get(name, True) for name in several}
        try:
            yield Request.of(values)
        except CaravanError:
            assert len(values) > 1  # only a combination can be refused


def test_a_request_survives_its_json_and_its_command(monkeypatch):
    def stop(inputs, request, *_):
        received.append(request)
        raise CaravanError("stopped")

    received = []
    monkeypatch.setattr("caravan_cli.commands.denoise._check_files", stop)
    for request in generated_requests(30):
        assert request.changed()
        assert request_from_json(json.loads(json.dumps(request_to_json(request)))) == request
        assert "stopped" in caravan(*shlex.split(command_for(request, ["a"]))[1:], status=1).stderr
        assert received.pop() == request


def test_numpy_values_make_the_same_request_as_plain_ones():
    plain = {"j0": 3, "credible": 0.5, "range": (9, 400), "integrate": [(10, 50), (60, 90)]}
    expected = denoise(noisy()[0], **plain)
    for convert in np.array, np.atleast_1d:
        result = denoise(noisy()[0], **{name: convert(value) for name, value in plain.items()})
        assert result.summary == expected.summary
        assert result.integrals.equals(expected.integrals)


def test_editors_see_every_keyword():
    source, parameters = inspect.getsource(denoise), inspect.signature(denoise).parameters
    for option in KEYWORDS:
        assert option.keyword in parameters
        assert f"\n    {option.keyword} : " in source


def messages():
    """Yield each string in the source that is no docstring and no flag by itself."""
    for path in (ROOT / "caravan_cli").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.JoinedStr):
                skipped |= set(map(id, node.values))
                parts = (
                    each.value if isinstance(each, ast.Constant) else "V" for each in node.values
                )
                yield path, "".join(parts)
            elif isinstance(getattr(node, "value", 0), str) and id(node) not in skipped:
                yield path, node.value


def test_messages_refer_only_to_declared_options():
    declared = {flag for command in COMMANDS for each in command.options for flag in each.flags}
    referred = set()
    for path, text in messages():
        rest = render(text, lambda reference: referred.add(reference.flag) or "")
        is_a_command_line = rest.lstrip().startswith("-") or re.search(r"caravan \w+ .*--", rest)
        assert is_a_command_line or not re.search(r"(?<![\w-])--[a-z]", rest), (path.name, text)
    assert len(referred) > 40
    assert referred <= declared


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("`--integrate -1:2.5e-09`", "integrate=(-1, 2.5e-09)"),
        ("`--missing=0 --missing=4095`", "missing=[0, 4095]"),
        ("`--baseline-scale inf` or `--modwt`", 'baseline_scale=np.inf or transform="modwt"'),
        ("`--delimiter '~'` in 'a --log'", "delimiter='~' in 'a --log'"),
        ("drop `--range` and `--log`", "drop `range` and log=True"),
    ],
)
def test_a_reference_is_rendered_as_python(template, expected):
    assert in_python(template) == expected


def test_a_message_has_the_names_that_the_user_gave():
    with pytest.raises(CaravanError, match=r"^run--plot\.csv: there is no such file"):
        denoise("run--plot.csv")
    with pytest.raises(CaravanError, match='contradicts noise="coloured"'):
        denoise(noisy()[0], sigma=1, noise="coloured")
    with pytest.raises(CaravanError, match=r"^unknown wavelet_transform='fft';"):
        Denoiser(wavelet_transform="fft").fit(np.ones((2, 64)))
    for flag in "-j", "--jobs":
        assert f"error: {flag} 0 is" in caravan("denoise", NMR, flag, 0, status=2).stderr
    Path("folder").mkdir()
    assert (
        "error: --output folder is" in caravan("denoise", NMR, "--output=folder", status=2).stderr
    )


def test_a_warning_about_a_file_has_a_code_and_is_worded_for_each_front_end():
    rows = [f"{row},{y:.4f},{-y:.4f}" for row, y in enumerate(noisy()[0])]
    Path("named.csv").write_text("\n".join(["time,left,2", *rows]))
    assert "use --column 3." in caravan("denoise", "named.csv", "--column", 2).stderr
    assert summary_of("named.caravan")["input"]["warning_codes"] == ["unclear_column"]
    assert load("named.caravan").warnings[-1].endswith("use column=3.")


@pytest.mark.parametrize("command", COMMANDS, ids=NAMES)
def test_the_short_help_fits_one_screen_and_the_long_one_is_complete(command):
    lines = caravan(command.name, "-h").stdout.splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    whole = caravan(command.name, "--help").stdout
    assert all(flag in whole for option in command.options for flag in option.flags)
    assert "<=" not in whole
    assert "`" not in whole
