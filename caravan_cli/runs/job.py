"""One input from bytes to fits, and from fits to the files of a result folder."""

import hashlib
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, concerning
from caravan_cli.base.settings import Settings
from caravan_cli.base.text import printable, quoted
from caravan_cli.base.version import __version__
from caravan_cli.fit.noise_finding import known_noise
from caravan_cli.fit.pipeline import Fit, fit_signal
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise
from caravan_cli.read.recording import Recording, Signal, read_recording
from caravan_cli.read.source import Source
from caravan_cli.runs.request import LONG_SIGNAL, PlotFormat, Request
from caravan_cli.write import folder, tables
from caravan_cli.write.summary import named_draws, summarise_fit

_AXIS_SLACK = 0.25  # of a step
_COEFFICIENT_COLUMNS = ("index", "position", "observed", "mean", "median", "sd", "lower", "upper")


@dataclass(frozen=True)
class Product:
    recording: Recording
    fits: list[Fit]
    summary: dict[str, Any]


def given_noise(signal: Signal, settings: Settings) -> Noise | None:
    return None if signal.sigma is None else known_noise(signal.sigma, signal.values, settings)


def process(source: Source, request: Request, work: Work) -> Product:
    recording = read_recording(source, request.read, work.threads)
    fits = fit_all(recording.signals, request, work)
    return product_of(source.name, source.checksum, recording, fits, request)


def fit_all(signals: list[Signal], request: Request, work: Work) -> list[Fit]:
    """`work.coefficients` allows coefficient tables; the request and the length decide."""
    settings, is_alone = request.settings, len(signals) == 1
    short = max(len(signal.values) for signal in signals) <= LONG_SIGNAL
    work = replace(work, coefficients=work.coefficients and (short or request.coefficients))
    if request.together and not is_alone:
        from caravan_cli.fit.together.method import Member, fit_together

        members = [Member(s.name, s.values, given_noise(s, settings)) for s in signals]
        return fit_together(members, _shared_axis(signals), settings, work)
    each = replace(work.part(1 / len(signals)), threads=max(work.threads // len(signals), 1))

    def fit(signal: Signal) -> Fit:
        with concerning("" if is_alone else quoted(signal.name)):
            noise = given_noise(signal, settings)
            return fit_signal(signal.values, settings, each, noise, signal.axis.given)

    return work.map(fit, signals)


def _shared_axis(signals: list[Signal]) -> Floats | None:
    first = signals[0]
    x = first.axis.values
    known = np.unique(x[~np.isnan(x)])
    slack = _AXIS_SLACK * np.median(np.diff(known)) if len(known) > 1 else 0.0
    for signal in signals:
        odd = f"{quoted(signal.name, 60)} does not share the axis of {quoted(first.name, 60)}"
        if len(signal.values) != len(x):
            raise CaravanError(
                f"{odd}: it has {len(signal.values):,} samples, not {len(x):,}; "
                "leave it out, or drop --together."
            )
        if signal.axis is not first.axis and (off := np.abs(signal.axis.values - x) > slack).any():
            raise CaravanError(
                f"{odd}: its x differs, first in row {off.argmax() + 1:,}; leave it out, "
                "or add --x-column none if the rows match anyway."
            )
    return first.axis.given


def product_of(
    name: str, checksum: str, recording: Recording, fits: list[Fit], request: Request
) -> Product:
    entries = [
        {"name": signal.name, "column": signal.column, **summarise_fit(fit)}
        for signal, fit in zip(recording.signals, fits, strict=True)
    ]
    warnings = [
        f"{quoted(entry['name'])}: {text}" if len(entries) > 1 else text
        for entry in entries
        for text in entry["warnings"]
    ]
    summary = {
        "format_version": folder.FORMAT_VERSION,
        "program": folder.PROGRAM,
        "version": __version__,
        "input": {
            "name": printable(name),
            "sha256": checksum,
            **recording.account,
            "warnings": recording.warnings,
        },
        "converged": all(entry["converged"] for entry in entries),
        "warnings": recording.warnings + warnings,
        "signals": entries,
        "request": request.record(),
    }
    return Product(recording, fits, summary)


def estimate_table(product: Product, separator: str = ",") -> Iterator[bytes]:
    several = len(product.fits) > 1
    extra = ("outlier",) * product.fits[0].settings.despike
    yield tables.header(("signal",) * several + folder.ESTIMATE_COLUMNS + extra, separator)
    for signal, fit in zip(product.recording.signals, product.fits, strict=True):
        blank = np.full(len(fit.estimate), np.nan)
        columns = [signal.axis.cells, fit.observed, fit.estimate]
        columns += [blank if fit.sd is None else fit.sd, *(fit.band() or (blank, blank))]
        columns += [] if fit.outlier is None else [fit.outlier.astype(float)]
        yield from tables.number_rows(columns, separator, signal.name if several else None)


def estimate_file(product: Product, suffix: str) -> Iterable[bytes]:
    """What `-o` writes."""
    if suffix == ".wav":
        from caravan_cli.write.sound import sound_of, wav_bytes

        return [
            wav_bytes(
                _side_by_side([f.estimate for f in product.fits]), sound_of(product.recording)
            )
        ]
    if suffix == ".npy":
        return [tables.npy_bytes(_estimate_array(product))]
    return estimate_table(product, "\t" if suffix == ".tsv" else ",")


def _estimate_array(product: Product) -> NDArray[Any]:
    """In the input's own shape, if that was an array. Complex signals are whole again."""
    recording, estimates = product.recording, list[NDArray[Any]]()
    for signal, fit in zip(recording.signals, product.fits, strict=True):
        estimates.append(
            estimates.pop() + 1j * fit.estimate if signal.part == "imag" else fit.estimate
        )
    array = _side_by_side(estimates)
    if recording.shape is None:
        return array
    return (array.T if recording.account["layout"] == "rows" else array).reshape(recording.shape)


def _side_by_side(estimates: list[NDArray[Any]]) -> NDArray[Any]:
    if len({len(estimate) for estimate in estimates}) > 1:
        raise CaravanError("the signals differ in length and make no array; write a .csv instead.")
    return estimates[0] if len(estimates) == 1 else np.stack(estimates, axis=1)


def overview(signals: list[Signal], fits: list[Fit], form: PlotFormat) -> bytes:
    from caravan_cli.plots.overview import draw_overview

    return draw_overview(signals, fits, form)


def pictures(product: Product, form: PlotFormat, levels_too: bool) -> Iterator[tuple[str, bytes]]:
    from caravan_cli.plots import fit as plots

    if product.summary["request"]["together"] and len(product.fits) > 1:
        yield f"plot.{form}", overview(product.recording.signals, product.fits, form)
        return
    drawings = {"plot": plots.draw_fit}
    if levels_too:
        drawings |= {"coefficients": plots.draw_coefficients, "mra": plots.draw_mra}
    for index, (signal, fit) in enumerate(
        zip(product.recording.signals, product.fits, strict=True)
    ):
        number = f"-{index + 1}" if len(product.fits) > 1 else ""
        for name, draw in drawings.items():
            yield f"{name}{number}.{form}", draw(signal, fit, form)


def folder_files(product: Product, request: Request) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Names and contents, to be consumed in order: the summary vouches for the rest."""
    sizes: dict[str, int] = {}
    checksums: dict[str, str] = {}

    def measured(name: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
        digest = hashlib.sha256()
        for chunk in chunks:
            sizes[name] = sizes.get(name, 0) + len(chunk)
            digest.update(chunk)
            yield chunk
        checksums[name] = digest.hexdigest()

    contents: dict[str, Iterable[bytes]] = {
        folder.ESTIMATE: estimate_table(product),
        folder.DRAWS: [_draws(product)],
    }
    levels = [level for fit in product.fits for level in fit.levels]
    is_set = request.together and not levels
    if all(level.coefficients for level in levels) and not is_set:
        contents[folder.COEFFICIENTS] = _coefficient_table(product)
    if request.plot:
        contents |= {name: [picture] for name, picture in pictures(product, request.plot, True)}
    for name, chunks in contents.items():
        yield name, measured(name, chunks)
    yield (
        folder.SUMMARY,
        [tables.to_json({**product.summary, "files": sizes, "checksums": checksums})],
    )


def _coefficient_table(product: Product) -> Iterator[bytes]:
    several = len(product.fits) > 1
    yield tables.header(("signal",) * several + ("level", *_COEFFICIENT_COLUMNS))
    for signal, fit in zip(product.recording.signals, product.fits, strict=True):
        for level in fit.levels:
            columns = [(level.coefficients or {})[name] for name in _COEFFICIENT_COLUMNS]
            numbers = np.full(level.count, float(level.level))
            yield from tables.number_rows(
                [numbers, *columns], label=signal.name if several else None
            )


def _draws(product: Product) -> bytes:
    arrays: dict[str, Any] = {
        folder.draws_prefix(index, len(product.fits)) + name: values
        for index, fit in enumerate(product.fits)
        for name, values in named_draws(fit).items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
