"""Run a case by the command, and compare results that came by different routes."""

import numpy as np
import pandas as pd
from helpers import caravan
from numpy.testing import assert_array_equal

from caravan_cli import load

COLUMNS = (
    "observed", "estimate", "sd", "lower", "upper", "outlier", "derivative", "derivative_sd",
    "baseline", "corrected",
)  # fmt: skip
TABLES = ("peaks", "peak_table", "components", "integrals")


def spelt(value):
    return ":".join(map(str, value)) if isinstance(value, tuple) else str(value)


def by_command(case):
    """Write the case to a file, run the command on it, and return the first signal's result."""
    keywords, arguments = case.all_keywords, []
    signals = {f"y{k}": y for k, y in enumerate(np.atleast_2d(case.y.T))}
    columns = {"x": keywords.pop("x")} if "x" in keywords else {}
    arguments += ["--x-column", "x" if columns else "none"] + ["--together"] * (len(signals) > 1)
    arguments += [f"--column={name}" for name in signals]
    if np.ndim(keywords.get("sigma")):
        columns["bar"] = keywords.pop("sigma")
        arguments += ["--sigma-column", "bar"]
    if isinstance(blank := keywords.get("noise_from"), np.ndarray):
        steps = {"x": np.arange(len(blank)) * usual_step(case.x)} if "x" in columns else {}
        pd.DataFrame(steps | dict.fromkeys(signals, blank)).to_csv("blank.csv", index=False)
        keywords["noise_from"] = "blank.csv"
    pd.DataFrame(columns | signals).to_csv("case.csv", index=False, na_rep="nan")

    for name, value in keywords.items():
        option = f"--{name.replace('_', '-')}"
        if name == "transform":
            arguments.append(f"--{value}")
        elif isinstance(value, bool):
            arguments += [option] * value
        elif isinstance(value, dict):
            arguments += [f"{option}={key}={number}" for key, number in value.items()]
        else:
            values = value if isinstance(value, list) else [value]
            arguments += [f"{option}={spelt(each)}" for each in values]
    caravan("denoise", "case.csv", *arguments, "--out-dir", ".")
    results = load("case.caravan")
    return results[0] if len(signals) > 1 else results


def usual_step(x):
    """Return the step that a blank must have to go with this x."""
    steps = np.diff(np.sort(x))
    return steps[steps <= 2.5 * np.median(steps[steps > 0])].mean()


def assert_same(result, other):
    """Assert that two results hold the very same numbers and the same kinds of warning."""
    for name in COLUMNS:
        assert_array_equal(getattr(other, name), getattr(result, name), err_msg=name)
    for name in TABLES:
        tables = [getattr(each, name) for each in (other, result)]
        assert_array_equal(*(t if t is None else t.to_numpy(str) for t in tables), err_msg=name)
    for key in "sigma", "warning_codes", "noise_found", "hum", "tones":
        assert other.summary[key] == result.summary[key], key
