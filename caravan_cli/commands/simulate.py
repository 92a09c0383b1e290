"""The command `caravan simulate`. The signals themselves come from `study.simulation`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caravan_cli.base.errors import UsageError
from caravan_cli.commands import console, options, saving
from caravan_cli.commands.groups import Reading
from caravan_cli.commands.options import FIRST, OUTPUT, READING, option
from caravan_cli.options.settings import MAX_SAMPLES, MIN_SAMPLES, SimulatedNoise

if TYPE_CHECKING:
    from caravan_cli.readers.recording import Signal

_NOISE, _PRIOR = "Noise", "A draw from the prior"
_OUTLIER_SIZE = 5.0  # Specified: the size of the paper's outliers, in standard deviations.


def simulate(
    signal: Annotated[
        str,
        typer.Argument(
            metavar="SIGNAL",
            show_default=False,
            help="bumps, blocks, doppler, heavisine, nmr, prior, or a file with a clean signal.",
        ),
    ],
    *,
    n: Annotated[
        int | None, option(FIRST, "N", "Samples. Default: 512.", "-n", "--samples")
    ] = None,
    snr: Annotated[
        float | None,
        option(
            FIRST, "R", "The standard deviation of the signal over that of the noise. Default: 7."
        ),
    ] = None,
    output: Annotated[
        Path,
        option(
            FIRST,
            "FILE",
            ".csv, .tsv, or .npy for the noisy values alone. Default: standard output.",
            "--output",
            "-o",
        ),
    ] = Path("-"),
    plot: options.Plot = False,
    sigma: Annotated[
        float | None, option(_NOISE, "S", "The standard deviation of the noise, instead of --snr.")
    ] = None,
    noise: Annotated[
        SimulatedNoise,
        option(
            _NOISE,
            "KIND",
            "white (default); level or ar1 (AR(1), 0.7); pink (1/f); smoothed; repeated; "
            "local (grows 20-fold); poisson.",
        ),
    ] = "white",
    outlier: Annotated[
        list[str] | None,
        option(
            _NOISE,
            "I[:SIZE]",
            "Set the error of sample I (from 0) to SIZE standard deviations (default 5). "
            "Repeatable.",
        ),
    ] = None,
    replicates: Annotated[
        int,
        option(
            _NOISE, "N", "Noisy copies, told apart by a first column signal. Default: 1.", min=1
        ),
    ] = 1,
    seed: Annotated[
        int, option(_NOISE, "N", "The same seed gives the same bytes. Default: 0.", min=0)
    ] = 0,
    a: Annotated[float, option(_PRIOR, "A", "The chain's smoothness. Default: 5.", "--a")] = 5.0,
    lambda0: Annotated[float, option(_PRIOR, "L", "The chain's start. Default: 0.5.")] = 0.5,
    columns: Annotated[
        list[str] | None, option(READING, "C", "The clean signal's column.", "--column")
    ] = None,
    reading: Reading,
    plot_format: options.PlotForm = None,
    quiet: Annotated[bool, option(OUTPUT, None, "No summary.", "--quiet", "-q")] = False,
) -> None:
    """Make a synthetic noisy signal, as the columns x, observed and truth."""
    read, form = reading.options(columns), options.picture_format(plot, plot_format)
    if snr is not None and sigma is not None:
        raise UsageError("--snr and --sigma both set the noise; drop one.")
    for name, value in {
        "--snr": snr,
        "--a": a,
        "--lambda0": lambda0,
        "--sigma": sigma or None,
    }.items():
        if value is not None and not 0 < value < math.inf:
            raise UsageError(f"{name} {value:g} is impossible; use a number above 0.")
    if n is not None and not MIN_SAMPLES <= n <= MAX_SAMPLES // replicates:
        raise UsageError(
            f"-n {n} is out of range; use {MIN_SAMPLES} to {MAX_SAMPLES // replicates:,}."
        )
    outliers = dict(map(_parse_outlier, outlier or ()))
    saving.check_output(output, [signal])

    from caravan_cli.study import simulation
    from caravan_cli.writers.tables import npy_bytes, separator_for

    with console.about(signal):
        copies = simulation.simulate(
            simulation.Design(
                signal, n, snr or 7.0, sigma, noise, outliers, replicates, seed, a, lambda0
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
    console.Reporter(quiet).wrote(written)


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
    raise UsageError(f"--outlier {text!r} is not INDEX or INDEX:SIZE; use one like 280:5.")
