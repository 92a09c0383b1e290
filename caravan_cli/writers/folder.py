"""The layout of a result folder, with its checksums and the functions that read it back."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.portable import extended
from caravan_cli.writers.summary import FORMAT_VERSION, PROGRAM, SignalSummary, Summary
from caravan_cli.writers.tables import to_json

SUFFIX = ".caravan"
SUMMARY = "summary.json"
ESTIMATE = "estimate.csv"
COEFFICIENTS = "coefficients.csv"
DRAWS = "draws.npz"
PEAKS, COMPONENTS, INTEGRALS = "peaks.csv", "components.csv", "integrals.csv"
PEAK_TABLE = "peak_table.csv"
FIT, FIT_CURVE = "fit.csv", "fit_curve.csv"
CURVES = "curves.npy"
ESTIMATE_COLUMNS = ("x", "observed", "estimate", "sd", "lower", "upper")


@dataclass(frozen=True)
class SavedSignal:
    """What `diagnose` needs of one signal."""

    summary: SignalSummary
    residual: Floats
    draws: dict[str, Floats]


@dataclass(frozen=True)
class Manifest:
    """The files that caravan wrote in a folder besides the summary, by their names."""

    folder: Path
    sizes: dict[str, int]
    checksums: dict[str, str]

    def first_flaw(self, names: Iterable[str] | None = None) -> str | None:
        """Describe the first of these files, or of all, that is missing or has changed."""
        for name in filter(self.sizes.__contains__, self.sizes if names is None else names):
            path, checksum = self.folder / name, self.checksums.get(name)
            if not path.is_file():
                return f"{name} is missing"
            if path.stat().st_size != self.sizes[name] or not _is_intact(path, checksum):
                return f"{name} has changed"
        return None


def draws_prefix(index: int, count: int) -> str:
    """Return the prefix of one signal's arrays in `draws.npz`."""
    return f"signal{index + 1}_" if count > 1 else ""


def with_summary(
    contents: Mapping[str, Iterable[bytes]], summary: Summary
) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the files, and last a summary with their sizes and checksums. Consume them in order."""
    sizes: dict[str, int] = {}
    checksums: dict[str, str] = {}

    def measured(name: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
        digest = hashlib.sha256()
        for chunk in chunks:
            sizes[name] = sizes.get(name, 0) + len(chunk)
            digest.update(chunk)
            yield chunk
        checksums[name] = digest.hexdigest()

    for name, chunks in contents.items():
        yield name, measured(name, chunks)
    yield SUMMARY, [to_json({**summary.to_json(), "files": sizes, "checksums": checksums})]


def damaged(what: str) -> CaravanError:
    """Return the error for a damaged result folder."""
    return CaravanError(
        f"the result folder is damaged ({what}); delete it and run caravan denoise again."
    )


def read_summary(folder: Path) -> Summary:
    """Return the summary of a folder from any release."""
    saved = _read_json(folder)
    try:
        return Summary.from_json(saved)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise damaged(f"{SUMMARY} is incomplete") from None


def read_manifest(folder: Path) -> Manifest:
    """Return the list of a folder's files. The rest of its summary may be damaged."""
    saved = _read_json(folder)
    checksums = saved.get("checksums")  # the first release wrote sizes alone
    return Manifest(
        extended(folder), saved["files"], checksums if isinstance(checksums, dict) else {}
    )


def _read_json(folder: Path) -> dict[str, Any]:
    """Read a folder's `summary.json`, and check that this release can understand it."""
    try:
        summary = json.loads((extended(folder) / SUMMARY).read_bytes())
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
    if any(Path(name).name != name or name in ("", "..") for name in summary["files"]):
        raise damaged(f"{SUMMARY} lists files outside it")
    return summary


def _is_intact(path: Path, checksum: str | None) -> bool:
    with path.open("rb") as stream:
        if checksum is not None:
            return hashlib.file_digest(stream, "sha256").hexdigest() == checksum
        # After a crash a file can have its full size, and zeros in place of its text.
        return path.suffix != ".csv" or not any(b"\0" in line for line in stream)


def open_folder(folder: Path) -> list[SavedSignal]:
    """Check a result folder, and return the summary, the residual and the draws of each signal."""
    import pandas as pd

    folder = extended(folder)
    signals = read_summary(folder).signals
    names = ESTIMATE, DRAWS, COEFFICIENTS, PEAKS, COMPONENTS, INTEGRALS, CURVES
    if flaw := read_manifest(folder).first_flaw(names):
        raise damaged(flaw)
    try:
        table = pd.read_csv(
            folder / ESTIMATE,
            usecols=lambda name: name in (*ESTIMATE_COLUMNS[1:], "outlier"),
            dtype=np.float64,
        )
    except (OSError, ValueError):
        raise damaged(f"{ESTIMATE} cannot be read") from None
    try:
        with (folder / DRAWS).open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            draws = dict(archive)
    except (OSError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise damaged(f"{DRAWS} cannot be read") from None

    ends = np.cumsum([signal.samples for signal in signals])
    if ends[-1] != len(table):
        raise damaged(f"{ESTIMATE} has {len(table):,} of its {ends[-1]:,} rows")
    left = (table["observed"] - table["estimate"]).to_numpy()
    residuals = np.split(np.where(table.get("outlier", 0) == 1, np.nan, left), ends[:-1])
    saved = []
    estimates = np.split(table["estimate"].to_numpy(), ends[:-1])
    for index, (signal, residual) in enumerate(zip(signals, residuals, strict=True)):
        prefix = draws_prefix(index, len(signals))
        own = {
            name.removeprefix(prefix): array
            for name, array in draws.items()
            if name.startswith(prefix)
        }
        if signal.settings.log:
            ratios = residual / estimates[index]
            residual = np.log1p(np.where(ratios > -1, ratios, np.nan))
        if period := signal.settings.wrap:
            residual -= period * np.rint(residual / period)
        saved.append(SavedSignal(signal, residual, own))
    return saved
