"""Groups of options that several commands share.

Each group is a dataclass, which a command takes as one parameter and converts to settings.
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

from caravan_cli.base.errors import UsageError, errors_about
from caravan_cli.base.text import printable
from caravan_cli.commands.console import guarded
from caravan_cli.commands.like import saved_options
from caravan_cli.commands.options import CLEANING, MEASURING, METHOD, READING, SAMPLER, option
from caravan_cli.options import settings as kinds
from caravan_cli.options.measuring import LineShape, MeasurementRequest, PeaksOf, parse_span
from caravan_cli.options.reading import Layout, ReadOptions, parse_decimal, parse_delimiter
from caravan_cli.options.request import TableName
from caravan_cli.options.settings import Prior, Settings
from caravan_cli.readers.source import Source, fetch


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with the fields of its groups as separate parameters, for Typer."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        if given.get("like") is not None:
            guarded(_fill_in)(given)
        whole = {n: groups[n](**{field: given.pop(field) for field in fields[n]}) for n in groups}
        command(**given, **whole)

    flat = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in fields.get(name, {name: own[name]}).values()
    ]
    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _fill_in(given: dict[str, Any]) -> None:
    """Replace the defaults among a command's parameters by the options of `--like`."""
    source = given["context"].get_parameter_source
    typed = {name for name in given if (origin := source(name)) and origin.name != "DEFAULT"}
    saved = saved_options(given["like"], typed)
    if "wavelet" in saved and "wavelets" not in typed:  # as compare calls it
        saved["wavelets"] = [saved["wavelet"]]
    given |= {name: value for name, value in saved.items() if name in given}


@dataclass(frozen=True)
class Reading:
    """The options that say how to read a file."""

    block: Annotated[
        str | None,
        option(READING, "B", "Which table, sheet or variable: a number from 1, a name, or all."),
    ] = None
    layout: Annotated[
        Layout | None,
        option(READING, "KIND", "columns, rows, or wrapped over many lines. Default: detected."),
    ] = None
    x_column: Annotated[
        str | None, option(READING, "C", "The x axis's column, or none. Default: detected.")
    ] = None
    rate: Annotated[
        float | None, option(READING, "R", "Samples per unit of x, for a signal without an axis.")
    ] = None
    x_range: Annotated[
        str | None, option(READING, "A:B", "Use only the rows with x from A to B.", "--range")
    ] = None
    delimiter: Annotated[
        str | None,
        option(
            READING, "MARK", "comma, semicolon, tab, space, none, or the mark. Default: detected."
        ),
    ] = None
    decimal: Annotated[
        str | None, option(READING, "MARK", "point or comma. Default: detected.")
    ] = None
    encoding: Annotated[
        str | None, option(READING, "NAME", "Such as cp1252 or shift_jis. Default: detected.")
    ] = None
    skip_rows: Annotated[int, option(READING, "N", "Ignore the first N lines.", min=0)] = 0
    missing: Annotated[
        list[str] | None,
        option(CLEANING, "VALUE", "A number or word that marks a missing value. Repeatable."),
    ] = None

    def options(self, columns: list[str] | None, sigma_column: str | None = None) -> ReadOptions:
        """Return these options as `ReadOptions`."""
        return ReadOptions(
            columns=tuple(columns or ()),
            sigma_column=sigma_column,
            block=self.block,
            layout=self.layout,
            x_column=self.x_column,
            delimiter=parse_delimiter(self.delimiter),
            decimal=parse_decimal(self.decimal),
            encoding=self.encoding,
            skip_rows=self.skip_rows,
            missing=tuple(self.missing or ()),
            rate=self.rate,
            x_range=None if self.x_range is None else parse_span(self.x_range, "--range"),
        )


@dataclass(frozen=True)
class Sampling:
    """The options of the Gibbs sampler."""

    sampler: Annotated[
        kinds.Sampler,
        option(SAMPLER, "NAME", "blocked (default), or the paper's slow single-site."),
    ] = "blocked"
    iterations: Annotated[
        int | None,
        option(SAMPLER, "N", "Per chain, burn-in included. Default: 3,300; single-site 30,000."),
    ] = None
    burn_in: Annotated[
        int | None,
        option(SAMPLER, "N", "Iterations dropped. Default: an eleventh; single-site a third."),
    ] = None
    thin: Annotated[
        int | None,
        option(SAMPLER, "N", "Keep every Nth draw. Default: 1, or 6 of the default blocked run."),
    ] = None
    chains: Annotated[int, option(SAMPLER, "N", "Chains to run. Default: 4.")] = 4
    priors: Annotated[
        list[str] | None,
        option(
            SAMPLER,
            "NAME=X",
            "Set a_a, b_a, a_0, b_0, a_gl or b_gl (all 0.1). Repeatable.",
            "--prior",
        ),
    ] = None
    seed: Annotated[
        int, option(SAMPLER, "N", "The same seed gives the same bytes. Default: 0.")
    ] = 0


@dataclass(frozen=True)
class Fitting:
    """The options for cleaning, for the transform and for the noise."""

    despike: Annotated[
        bool,
        option(
            CLEANING, None, "Treat cosmic rays and dropouts as missing, and flag them.", "--despike"
        ),
    ] = False
    hum: Annotated[
        float | None,
        option(CLEANING, "F", "Remove mains hum near F cycles per unit of x, and its harmonics."),
    ] = None
    log: Annotated[
        bool, option(CLEANING, None, "The noise is in proportion to the signal.", "--log")
    ] = False
    wrap: Annotated[
        str | None, option(CLEANING, "P", "The values wrap with period P, such as 360 or 2pi.")
    ] = None
    modwt: Annotated[
        bool | None,
        option(
            METHOD,
            None,
            "The transform. The MODWT is usually more accurate; the DWT is the default.",
            "--modwt/--dwt",
        ),
    ] = None
    j0: Annotated[
        int | None,
        option(METHOD, "N", "Levels to denoise. Default: from the length and the filter.", "--j0"),
    ] = None
    noise: Annotated[
        kinds.NoiseModel | None,
        option(
            METHOD,
            "MODEL",
            "white (default); coloured (or level) for correlated noise; "
            "local for noise that drifts; "
            "poisson for counts.",
        ),
    ] = None
    sigma: Annotated[
        float | None,
        option(
            METHOD,
            "S",
            "The standard deviation of the noise, in the data's units. Default: estimated.",
        ),
    ] = None
    sigma_column: Annotated[
        str | None, option(METHOD, "C", "The column of known error bars (one standard deviation).")
    ] = None
    noise_from: Annotated[
        str | None,
        option(METHOD, "FILE|A:B", "A blank, or a range of x, with noise alone. Implies --auto."),
    ] = None

    def blank(self) -> Source | tuple[float, float] | None:
        """Return the blank of `--noise-from`, or its range of x.

        The file is read once for all workers.
        """
        if self.noise_from is None:
            return None
        if self.sigma or self.sigma_column or self.noise or self.log:
            raise UsageError(kinds.BLANK_SETTLES)
        if self.noise_from == "-":
            raise UsageError("--noise-from cannot be standard input; save the blank to a file.")
        if re.fullmatch(r"[-+.\deE]*:[-+.\deE]*", self.noise_from):
            return parse_span(self.noise_from, "--noise-from")
        with errors_about(f"the blank {printable(self.noise_from)}"):
            return fetch(self.noise_from)

    def settings(
        self, sampling: Sampling, wavelet: str | None, boundary: kinds.Boundary
    ) -> Settings:
        """Return these options as `Settings`."""
        if self.sigma_column and (self.sigma or self.noise):
            raise UsageError(
                "--sigma-column already describes the noise; drop --sigma and --noise."
            )
        if wavelet is not None:
            from caravan_cli.core.transforms.filters import find_wavelet

            find_wavelet(wavelet)
        return Settings(
            transform=None if self.modwt is None else "modwt" if self.modwt else "dwt",
            j0=self.j0,
            wavelet=wavelet,
            boundary=boundary,
            noise=self.noise,
            sigma=self.sigma,
            despike=self.despike,
            hum=self.hum,
            log=self.log,
            wrap=kinds.parse_period(self.wrap),
            sampler=sampling.sampler,
            iterations=sampling.iterations,
            burn_in=sampling.burn_in,
            thin=sampling.thin,
            chains=sampling.chains,
            seed=sampling.seed,
            prior=Prior.of(dict(map(_parse_prior, sampling.priors or ()))),
        )


@dataclass(frozen=True)
class Measuring:
    """The options that request measurements."""

    peaks: Annotated[
        bool,
        option(MEASURING, None, "Find peaks, with position, height, width and area.", "--peaks"),
    ] = False
    dips: Annotated[bool, option(MEASURING, None, "Find minima in the same way.", "--dips")] = False
    min_height: Annotated[
        float | None, option(MEASURING, "H", "List only peaks at least this high.")
    ] = None
    peak_at: Annotated[
        list[str] | None,
        option(
            MEASURING,
            "X|A:B",
            "List just the peak near X, however faint, or the tallest from A to B. Repeatable.",
        ),
    ] = None
    line_shape: Annotated[
        LineShape | None,
        option(MEASURING, "NAME", "auto (default), gaussian, lorentzian, pseudo-voigt or emg."),
    ] = None
    peaks_of: Annotated[
        PeaksOf,
        option(MEASURING, "WHAT", "Find peaks and baseline in the signal (default) or derivative."),
    ] = "signal"
    baseline: Annotated[
        bool,
        option(
            MEASURING, None, "Add the baseline, and the estimate minus the baseline.", "--baseline"
        ),
    ] = False
    baseline_at: Annotated[
        list[str] | None,
        option(
            MEASURING, "A:B", "A range without peaks, to which the baseline is fitted. Repeatable."
        ),
    ] = None
    baseline_scale: Annotated[
        float | None,
        option(MEASURING, "W", "The baseline follows only changes slower than W; inf is a line."),
    ] = None
    integrate: Annotated[
        list[str] | None, option(MEASURING, "A:B", "The area from x = A to B. Repeatable.")
    ] = None
    derivative: Annotated[
        int | None, option(MEASURING, "1|2", "Add the first or second derivative to the table.")
    ] = None
    table: Annotated[
        TableName,
        option(
            MEASURING,
            "NAME",
            "What -o and a pipe get: estimate (default), peaks, components, integrals or curves.",
        ),
    ] = "estimate"

    def to_measure(self) -> MeasurementRequest:
        """Return these options as a `MeasurementRequest`."""
        if self.table == "integrals" and not self.integrate:
            raise UsageError("--table integrals has no ranges; add --integrate A:B.")
        picked = self.peak_at or []
        return MeasurementRequest(
            peaks=self.peaks or (self.table in ("peaks", "components") and not self.dips),
            dips=self.dips,
            integrate=tuple(parse_span(text, "--integrate") for text in self.integrate or ()),
            derivative=self.derivative,
            baseline=self.baseline,
            min_height=self.min_height,
            peak_at=tuple(_parse_place(text) for text in picked if ":" not in text),
            peak_windows=tuple(parse_span(text, "--peak-at") for text in picked if ":" in text),
            baseline_at=tuple(parse_span(text, "--baseline-at") for text in self.baseline_at or ()),
            baseline_scale=self.baseline_scale,
            line_shape=self.line_shape,
            peaks_of=self.peaks_of,
        )


def _parse_place(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"--peak-at {text!r} is not X or A:B; use one like 1.5 or 1:2.") from None


def _parse_prior(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise UsageError(f"--prior {text!r} is not NAME=VALUE; use one like a_a=1.") from None
