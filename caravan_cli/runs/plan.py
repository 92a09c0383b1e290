"""Plan a batch: find the files to read, name their result folders, and see which are finished."""

import os
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from caravan_cli.base import portable
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.version import __version__
from caravan_cli.options.request import Request
from caravan_cli.options.saved import request_to_json
from caravan_cli.readers.experiment import IS_A_RESULT, is_batch, is_experiment, is_result
from caravan_cli.readers.formats.catalogue import HEAD_BYTES, identify
from caravan_cli.readers.source import STDIN, fetch, identity, stem
from caravan_cli.runs.outcome import Outcome
from caravan_cli.writers import folder, publishing

# Text has no signature, so in a folder it is known by its name. So are damaged files of the rest.
DATA_SUFFIXES = (
    ".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".xy", ".xye", ".dpt", ".lvm", ".msa", ".spe",
    ".mca", ".dta", ".mpt", ".asp", ".ttt", ".arw", ".ras", ".uxd", ".gz", ".npy", ".npz", ".jdx",
    ".dx", ".xlsx", ".xls", ".ods", ".wav", ".mat", ".h5", ".hdf5", ".edf", ".bdf", ".spc",
    ".parquet", ".jsonl", ".ndjson", ".tdms", ".cdf", ".wdf", ".spa",
)  # fmt: skip
# Derived: the bytes of a 255-byte name that the suffix and the temporary name leave.
_LONGEST_LABEL = 221
REPORT_COLUMNS = (
    "input",
    "status",
    "result",
    "signal",
    "samples",
    "noise",
    "sigma",
    "converged",
    "warnings",
    "error",
)


@dataclass(frozen=True)
class Task:
    """An input, and the result folder that is to be written for it."""

    name: str
    target: Path


def is_report(path: Path) -> bool:
    """Return whether this is one of the tables that caravan writes for a whole batch."""
    starts = (
        b"input,status,result,",
        b"input,signal,peak,",
        b"input,signal,from,",
        b"input,signal,parameter,",
    )
    try:
        with portable.extended(path).open("rb") as stream:
            return stream.read(32).startswith(starts)
    except OSError:
        return False


def report_path(out_dir: Path, name: str = "batch") -> Path:
    """Return the path of a batch table, with a number added if a user's file has its name."""
    path, number = out_dir / f"{name}.csv", 1
    while portable.extended(path).exists() and not is_report(path):
        number += 1
        path = out_dir / f"{name}-{number}.csv"
    return path


def expand(inputs: list[str]) -> tuple[list[str], list[str]]:
    """Return the files to read, each once, and the files in folders whose type is unknown."""
    names: list[str] = []
    passed_over: list[str] = []
    for name in inputs:
        path = portable.extended(Path(name))
        if name != STDIN and is_batch(path):
            if path.suffix == folder.SUFFIX and len(inputs) > 1:
                continue  # an earlier result that a shell's * has picked up
            if is_result(path):
                raise CaravanError(f"{name}: {IS_A_RESULT}")
            try:
                files = sorted(
                    entry
                    for entry in path.iterdir()
                    if (entry.is_file() or is_experiment(entry)) and entry.name[0] != "."
                )
            except OSError as error:
                raise CaravanError(
                    f"{name} cannot be listed ({error.strerror}); check its permissions."
                ) from None
            for entry in files:
                if not (entry.suffix == ".csv" and is_report(entry)):
                    (names if _is_data(entry) else passed_over).append(str(Path(name, entry.name)))
        else:
            names += portable.expanded(name)
    if not names:  # beside other data, JSON is mostly their metadata
        names = [name for name in passed_over if name.lower().endswith(".json")]
        passed_over = [name for name in passed_over if name not in names]
    if not names:
        raise CaravanError("no data files, such as .csv, were found; name the files themselves.")
    first: dict[Path, str] = {}
    for name in names:
        first.setdefault(Path(name).absolute(), name)
    return list(first.values()), passed_over


def _is_data(path: Path) -> bool:
    """Return whether a file in a folder has the extension or the signature of a known format."""
    if path.suffix.lower() in DATA_SUFFIXES or is_experiment(path):
        return not path.name.startswith("~$")  # Excel's lock on an open workbook
    try:
        with path.open("rb") as stream:
            form = identify(stream.read(HEAD_BYTES))
    except OSError:
        return False
    return form is not None and form.name not in ("workbook", "JSON")  # any zip starts like one


def assign_targets(names: list[str], out_dir: Path) -> list[Task]:
    """Name a result folder for each input.

    Inputs that would share a name keep their extension or their parent folders, or get a number.
    """
    paths = [Path(os.path.normpath(Path(name).absolute())) for name in names]
    labels = [stem(name) for name in names]
    siblings = Counter((path.parent, stem(path.name).casefold()) for path in paths)
    for depth in range(max(len(path.parts) for path in paths) - 1):
        counts = Counter(label.casefold() for label in labels)
        for index, path in enumerate(paths):
            if counts[labels[index].casefold()] > 1:
                own = (
                    path.name
                    if siblings[path.parent, stem(path.name).casefold()] > 1
                    else stem(path.name)
                )
                labels[index] = "-".join((*path.parent.parts[1:][::-1][:depth][::-1], own))
    tasks, used = [], set()
    for name, label in zip(names, labels, strict=True):
        label = _within_name_limit(portable.unreserved(label))
        free, number = label, 1
        while free.casefold() in used:
            number += 1
            free = f"{label}-{number}"
        used.add(free.casefold())
        tasks.append(Task(name, out_dir / (free + folder.SUFFIX)))
    return tasks


def _within_name_limit(label: str) -> str:
    """Cut a label that is too long for a folder's name. A checksum keeps it distinct."""
    encoded = os.fsencode(label)
    if len(encoded) <= _LONGEST_LABEL:
        return label
    return f"{encoded[:200].decode(errors='ignore')}-{zlib.crc32(encoded):08x}"


def check_target(target: Path, inputs: set[tuple[int, int]]) -> None:
    """Refuse a folder that is someone else's, or that holds one of the inputs."""
    publishing.recover(target)
    for name in publishing.owned_files(target):
        if identity(target / name) in inputs:
            raise CaravanError(
                f"the input {target / name} would be replaced; name another `--out-dir`."
            )


def finished(task: Task, request: Request) -> Outcome | None:
    """Return the earlier outcome, if it is whole and has the same input, options and version."""
    try:
        summary, manifest = folder.read_summary(task.target), folder.read_manifest(task.target)
        if (
            (summary.version, summary.saved_request) == (__version__, request_to_json(request))
            and summary.input_checksum == fetch(task.name).checksum
            and manifest.checksums.keys() == manifest.sizes.keys()
            and not manifest.first_flaw()
        ):
            return Outcome("skipped", summary)
    except (CaravanError, OSError):
        pass
    return None
