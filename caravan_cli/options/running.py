"""The options that say where a command writes and how it runs. They do not affect the numbers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from caravan_cli.base.machine import usable_cores
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, FileName, Flag, Text, Whole

TableChoice = Literal["estimate", "peaks", "peak_table", "components", "integrals", "curves"]
TableName = TableChoice | Literal["fit"]
TableFormat = Literal["table", "csv", "json"]

DEFAULT_LAG = 32  # Tuned: the later samples that each row waits for, set with `benchmarks/live.py`.


@dataclass(frozen=True)
class Running(Options):
    """The options that only the command line has."""

    output: Path | None = option(
        None,
        FileName("FILE"),
        Group.FIRST,
        "Write just this file: .csv, .tsv, .npy, .wav or -.",
        "-o",
        "--output",
        brief="Write just this file, and no result folder.",
        in_python="file name",
    )
    out_dir: Path | None = option(
        None,
        FileName("DIR"),
        Group.FIRST,
        "Where results go. Default: the current folder.",
        brief="Where results go.",
        in_python="folder",
    )
    with_pictures: bool = option(
        False,
        Flag(),
        Group.FIRST,
        "Also draw pictures.",
        "--plot",
        brief="Also draw pictures.",
        in_python="Result.plot",
    )
    like: Path | None = option(
        None,
        FileName("FOLDER"),
        Group.FIRST,
        "Use the options of this earlier result. Options given here win.",
    )
    table: TableChoice = option(
        "estimate",
        Choice("NAME", TableChoice),
        Group.MEASURING,
        "What `-o` and a pipe get: estimate (default), peaks, peak_table (the table of "
        "caravan peaks), components, integrals or curves.",
    )
    format: TableFormat | None = option(
        None,
        Choice("FORMAT", TableFormat),
        Group.OUTPUT,
        "table, csv or json. Default: a table on a terminal, else csv.",
    )
    quiet: bool = option(
        False,
        Flag(),
        Group.OUTPUT,
        "No progress and no summary. Warnings and errors remain.",
        "--quiet",
        "-q",
    )
    jobs: int | None = option(
        None, Whole(1), Group.BATCHES, "Cores to use. Default: all usable ones.", "--jobs", "-j"
    )
    resume: bool = option(
        False,
        Flag(),
        Group.BATCHES,
        "Skip inputs that already have a complete result from the same data, options and version.",
    )
    scheduler: str | None = option(
        None, Text("ADDRESS"), Group.BATCHES, "Run on the Dask cluster with this scheduler."
    )
    follow: bool = option(
        False,
        Flag(),
        Group.LIVE,
        "Read a pipe or a growing file, and write rows as they are ready.",
    )
    lag: int | None = option(
        None,
        Whole(0, 10**6),
        Group.LIVE,
        f"Each row waits for N to 2N later samples. Default: {DEFAULT_LAG}.",
    )

    @property
    def cores(self) -> int:
        """The number of cores to use."""
        return self.jobs or usable_cores()
