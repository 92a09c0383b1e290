"""The result folder as it lies on disk: whose it is, and opening it again."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError

FORMAT_VERSION = 1
PROGRAM = "caravan"
SUFFIX = ".caravan"
SUMMARY, ESTIMATE, COEFFICIENTS, DRAWS = (
    "summary.json",
    "estimate.csv",
    "coefficients.csv",
    "draws.npz",
)
ESTIMATE_COLUMNS = ("x", "observed", "estimate", "sd", "lower", "upper")


@dataclass(frozen=True)
class SavedSignal:
    summary: dict[str, Any]
    residual: Floats
    draws: dict[str, Floats]


def draws_prefix(index: int, count: int) -> str:
    """What sets one signal's arrays apart in `draws.npz`."""
    return f"signal{index + 1}_" if count > 1 else ""


def damaged(what: str) -> CaravanError:
    return CaravanError(
        f"the result folder is damaged ({what}); delete it and run caravan denoise again."
    )


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except FileNotFoundError:
        raise CaravanError(
            f"it has no {SUMMARY}; name a result folder of caravan denoise, or a signal file."
        ) from None
    except (OSError, ValueError, RecursionError):
        raise damaged(f"{SUMMARY} cannot be read") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        raise damaged(f"{SUMMARY} has no format_version")
    if summary["format_version"] > FORMAT_VERSION:
        raise CaravanError(
            f"it has format {summary['format_version']}, from a newer caravan than this one, "
            f"which reads up to {FORMAT_VERSION}; upgrade caravan."
        )
    if summary.get("program") != PROGRAM or not isinstance(summary.get("files"), dict):
        raise damaged(f"{SUMMARY} is not caravan's")
    return summary


def owned_files(folder: Path) -> set[str]:
    """What a rerun may replace. Anything at this path but caravan's own folder is refused."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return set()
    try:
        return {SUMMARY, *read_summary(folder)["files"]}
    except CaravanError:
        raise CaravanError(
            f"{folder} exists and is not a result that this caravan can replace; "
            "move it, or use --out-dir."
        ) from None


def first_flaw(folder: Path, summary: dict[str, Any]) -> str | None:
    for name, size in summary["files"].items():
        if not (folder / name).is_file():
            return f"{name} is missing"
        if (folder / name).stat().st_size != size:
            return f"{name} has changed"
    return None


def open_folder(folder: Path) -> list[SavedSignal]:
    import pandas as pd

    summary = read_summary(folder)
    for name in ESTIMATE, DRAWS:
        if not (folder / name).is_file():
            raise damaged(f"{name} is missing")
    try:
        table = pd.read_csv(folder / ESTIMATE, usecols=["observed", "estimate"], dtype=np.float64)
    except (OSError, ValueError):
        raise damaged(f"{ESTIMATE} cannot be read") from None
    try:
        with (folder / DRAWS).open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            draws = dict(archive)
    except (OSError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise damaged(f"{DRAWS} cannot be read") from None

    signals = summary["signals"]
    ends = np.cumsum([signal["samples"] for signal in signals])
    if ends[-1] != len(table):
        raise damaged(f"{ESTIMATE} has {len(table):,} of its {ends[-1]:,} rows")
    residuals = np.split((table["observed"] - table["estimate"]).to_numpy(), ends[:-1])
    saved = []
    for index, (signal, residual) in enumerate(zip(signals, residuals, strict=True)):
        prefix = draws_prefix(index, len(signals))
        own = {
            name.removeprefix(prefix): array
            for name, array in draws.items()
            if name.startswith(prefix)
        }
        saved.append(SavedSignal(signal, residual, own))
    return saved
