"""The command `caravan simulate`. The signals themselves come from `study.simulation`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from caravan_cli.base.errors import UsageError
from caravan_cli.base.text import quoted
from caravan_cli.commands import console, saving
from caravan_cli.commands.declaring import PICTURE_FORMAT, Argument, Call, Command
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, FileName, Number, Several, Text, Whole
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.running import Running
from caravan_cli.options.settings import MAX_SAMPLES, MIN_SAMPLES, Settings, SimulatedNoise

if TYPE_CHECKING:
    from caravan_cli.readers.recording import Signal

_OUTLIER_SIZE = 5.0  # Specified: the size of the paper's outliers, in standard deviations.


@dataclass(frozen=True)
class Simulating(Options):
    """The options that only `simulate` has, or that it takes in a way of its own."""

    n: int | None = option(
        None,
        Whole(MIN_SAMPLES, MAX_SAMPLES),
        Group.FIRST,
        "Samples. Default: 512.",
        "-n",
        "--samples",
        brief="The number of samples. Default: 512.",
    )
    snr: float | None = option(
        None,
        Number("R"),
        Group.FIRST,
        "The standard deviation of the signal over that of the noise. Default: 7.",
        brief="The signal-to-noise ratio. Default: 7.",
    )
    output: Path = option(
        Path("-"),
        FileName("FILE"),
        Group.FIRST,
        ".csv, .tsv, or .npy for the noisy values alone. Default: standard output.",
        "-o",
        "--output",
        brief="Write this file instead of standard output.",
    )
    sigma: float | None = option(
        None,
        Number("S", "is impossible; use a finite number from 0 up", lambda s: 0 <= s < math.inf),
        Group.NOISE,
        "The standard deviation of the noise, instead of `--snr`.",
    )
    noise: SimulatedNoise = option(
        "white",
        Choice("KIND", SimulatedNoise),
        Group.NOISE,
        "white (default); level or ar1 (AR(1), 0.7); pink (1/f); smoothed; repeated; local (grows "
        "20-fold); poisson.",
        brief="white (default), ar1, pink, local, poisson and others.",
    )
    outlier: tuple[str, ...] = option(
        (),
        Several(Text("I[:SIZE]")),
        Group.NOISE,
        "Set the error of sample I (from 0) to SIZE standard deviations (default 5).",
    )
    replicates: int = option(
        1, Whole(1), Group.NOISE, "Noisy copies, told apart by a first column signal. Default: 1."
    )
    seed: int = option(0, Whole(0), Group.NOISE, Settings.declared()["seed"].help)
    a: float = option(5.0, Number("A"), Group.PRIOR, "The chain's smoothness. Default: 5.")
    lambda0: float = option(0.5, Number("L"), Group.PRIOR, "The chain's start. Default: 0.5.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.snr is not None and self.sigma is not None:
            raise UsageError("`--snr` and `--sigma` both set the noise; drop one.")
        if self.n is not None and self.n > (most := MAX_SAMPLES // self.replicates):
            raise UsageError(f"`-n {self.n}` is out of range; use {MIN_SAMPLES} to {most:,}.")


def simulate(call: Call) -> None:
    """Make a synthetic noisy signal, as the columns x, observed and truth."""
    own, running, signal = Simulating.of(call.values), call.running, call.arguments["signal"]
    output, form = own.output, call.values.get("plot", "png" if running.with_pictures else None)
    read, outliers = ReadOptions.of(call.values), dict(map(_parse_outlier, own.outlier))
    saving.check_output(output, [signal])

    from caravan_cli.study import simulation
    from caravan_cli.writers.tables import npy_bytes, separator_for

    with console.about(signal):
        copies = simulation.simulate(
            simulation.Design(
                signal,
                own.n,
                own.snr or 7.0,
                own.sigma,
                own.noise,
                outliers,
                own.replicates,
                own.seed,
                own.a,
                own.lambda0,
            ),
            read,
        )
    written = []
    if form:
        from caravan_cli.writers.plots.fit import draw_simulation

        beside = saving.picture_base(signal, output)
        written.append(
            saving.save(
                Path(f"{beside}.simulation.{form}"), [draw_simulation(copies[0], form)], [signal]
            )
        )
    if str(output) == "-":
        console.write_out(_table(copies, ","))
    elif output.suffix.lower() == ".npy":
        written.insert(0, saving.save(output, [npy_bytes(simulation.array(copies))], [signal]))
    else:
        written.insert(
            0, saving.save(output, _table(copies, separator_for(output.suffix)), [signal])
        )
    console.Reporter(running.quiet).wrote(written)


def _table(copies: list["Signal"], separator: str) -> Iterator[bytes]:
    import numpy as np

    from caravan_cli.writers import tables

    several = len(copies) > 1
    yield tables.header((*tables.label("signal", several), "x", "observed", "truth"), separator)
    for copy in copies:
        columns = [copy.axis.cells, copy.values, np.asarray(copy.truth)]
        yield from tables.number_rows(columns, separator, *tables.label(copy.name, several))


def _parse_outlier(text: str) -> tuple[int, float]:
    index, _, size = text.partition(":")
    try:
        if math.isfinite(deviations := float(size or _OUTLIER_SIZE)):
            return int(index), deviations
    except ValueError:
        pass
    raise UsageError(f"`--outlier {quoted(text)}` is not INDEX or INDEX:SIZE; use one like 280:5.")


COMMAND = Command(
    simulate,
    arguments=[
        Argument(
            "signal", "SIGNAL", "bumps, blocks, doppler, heavisine, nmr, prior or a file.", "one"
        )
    ],
    options=[
        *Simulating.all_but(),
        *ReadOptions.all_but("columns", "all_columns", "sigma_column"),
        replace(ReadOptions.declared()["columns"], group=Group.READING, brief=""),
        *Running.chosen("with_pictures", "quiet"),
        PICTURE_FORMAT,
    ],
    examples=(
        ("caravan simulate doppler --snr 3 -o doppler.csv", "A test function in strong noise."),
        ("caravan simulate bumps --outlier 280 --outlier 470", "The paper's outlier experiment."),
        (
            "caravan simulate clean.csv --sigma 0.1 --replicates 20",
            "Noise on a signal of your own.",
        ),
    ),
)
