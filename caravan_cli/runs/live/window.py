"""The sliding window, which fits recent rows and writes those with enough rows after them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from caravan_cli.base.errors import CaravanError, UsageError, explain
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code
from caravan_cli.base.text import quoted
from caravan_cli.options.request import Request
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.calibration import chosen_calibration
from caravan_cli.readers.growing.rows import Rows
from caravan_cli.readers.recording import Recording, Signal
from caravan_cli.readers.table import Column
from caravan_cli.readers.text.cells import plain_spelling
from caravan_cli.runs import job
from caravan_cli.runs.outputs import estimate_table
from caravan_cli.stages.measure.measurements import nothing_measured
from caravan_cli.stages.pipeline.result import Fit, empty_fit

WINDOW = 2048  # Tuned: the written rows that a fit still sees, set with `benchmarks/live.py`.
# Chosen: the rows below which a fit's warnings say more about the window than about the data.
_TRUSTED = 256
_RESTART = 10  # Chosen: the typical steps by which x must jump back for a new signal to begin.


class Window:
    """The recent rows of all the signals of one input."""

    def __init__(
        self,
        head: Recording,
        request: Request,
        lag: int,
        execution: Execution,
        warn: Callable[[str], None],
    ) -> None:
        self._head, self._request, self._model = head, request, head.signals[0].axis
        self._lag, self._execution, self._warn = lag, execution, warn
        self._rows = Rows.none(len(head.signals) + ("sigma_column" in head.account))
        self._given = self._dropped = 0  # rows of the window that are written, and rows before it
        self._said: set[tuple[str, Code | None]] = set()
        self._has_header = False

    def add(self, rows: Rows, separator: str) -> Iterator[bytes]:
        """Take new rows, and yield the part of the estimate table that is now ready."""
        for start, stop in pairwise([0, *self._restarts(rows), len(rows)]):
            self._rows += rows[start:stop]
            if stop < len(rows):
                yield from self.finish(separator)
        self._drop_events(is_last=False)
        # Waiting for twice the lag halves the number of fits that a slow input needs.
        if len(self._rows) - self._given >= max(2 * self._lag, 1) and len(self._rows) > MIN_SAMPLES:
            yield from self._give(len(self._rows) - self._lag, separator)

    def finish(self, separator: str) -> Iterator[bytes]:
        """Yield all the remaining rows, and start afresh."""
        self._drop_events(is_last=True)
        if len(self._rows) > self._given:
            yield from self._give(len(self._rows), separator)
        self._dropped += len(self._rows)
        self._rows, self._given = self._rows[:0], 0

    def _drop_events(self, is_last: bool) -> None:
        """Drop the new rows that an ordinary run would not take for samples, such as notes."""
        blank = np.logical_and.reduce(np.isnan(self._rows.values.T[: len(self._head.signals)]))
        if not (self._model.columns and blank[self._given :].any()):
            return
        axis = self._axis(self._rows)
        have_notes = blank & (self._rows.have_notes | (axis.texts is not None))
        is_event = axis.between_ticks(blank, have_notes)
        is_event[: self._given] = False
        if not is_last:  # only a later observation shows whether there is room for a sample
            is_event[len(blank) - blank[::-1].argmin() :] = False
        self._rows = self._rows[np.flatnonzero(~is_event)]

    def _give(self, stop: int, separator: str) -> Iterator[bytes]:
        """Fit the window, yield the rows up to `stop`, and drop those that are no longer needed."""
        signals = self._signals()
        fits = self._execution.distribute(
            lambda s, execution: self._fit(s, stop, execution), signals
        )
        rows = slice(self._given, stop)
        yield from estimate_table(signals, fits, separator, rows, not self._has_header)
        surplus = max(stop - WINDOW, 0)
        self._rows, self._given = self._rows[surplus:], stop - surplus
        self._dropped, self._has_header = self._dropped + surplus, True

    def _fit(self, signal: Signal, stop: int, execution: Execution) -> Fit:
        """Run the ordinary pipeline. A window that it refuses gets no estimate."""
        n, request = len(signal.values), self._request
        if request.settings.j0:  # the first windows are too short for a deep transform
            deepest = max(n.bit_length() - 1, 1)
            request = replace(
                request, settings=replace(request.settings, j0=min(request.settings.j0, deepest))
            )
        try:
            (fit,) = job.fit_all([signal], request, execution)
        except UsageError:
            raise
        except CaravanError as error:
            self._say_once(signal, None, f"some rows have no estimate: {explain(error)}")
            fit = empty_fit(signal.values, request.settings)
            return replace(fit, measurements=nothing_measured(fit.estimate, request.to_measure))
        if n >= _TRUSTED or stop == n:
            for notice in fit.notices:
                self._say_once(signal, notice.code, notice.template)
        return fit

    def _say_once(self, signal: Signal, code: Code | None, text: str) -> None:
        """Give a warning, unless this signal has already had one with its code."""
        if (signal.name, code) not in self._said:
            self._said.add((signal.name, code))
            name = f"{quoted(signal.name)}, " if len(self._head.signals) > 1 else ""
            rows = f"rows {self._dropped + 1:,} to {self._dropped + len(self._rows):,}"
            self._warn(f"{name}{rows}: {text}")

    def _signals(self) -> list[Signal]:
        values, axis = self._rows.values, self._axis(self._rows)
        has_bars = values.shape[1] > len(self._head.signals)
        bars = values[:, -1] if has_bars else None
        # A row whose error bar is unusable counts as missing, since one line must not end a run.
        values = np.where(bars[:, None] > 0, values, np.nan) if bars is not None else values
        return [
            replace(signal, values=values[:, k].copy(), axis=axis, sigma=bars, truth=None)
            for k, signal in enumerate(self._head.signals)
        ]

    def _axis(self, rows: Rows) -> Axis:
        axis, asked = self._raw_axis(rows), self._request.read.calibrate
        axis = axis.spaced(self._model.spacing) if self._model.spacing else axis
        return chosen_calibration(asked, None).of_axis(axis) if asked else axis

    def _raw_axis(self, rows: Rows) -> Axis:
        texts = rows.x_texts
        if not self._model.columns:
            return Axis.counting(len(rows), self._request.read.rate, self._dropped)
        if self._model.texts is not None:
            return Axis.of([Column(0, rows.x, texts=texts, is_time=True)])
        return Axis.of([Column(0, rows.x, spell=lambda row: plain_spelling(texts[row], "."))])

    def _restarts(self, rows: Rows) -> list[int]:
        """Return the new rows at which x jumps back, as when a logger's clock is reset."""
        recent = self._rows[-_TRUSTED:]
        if not self._model.columns or not len(rows):
            return []
        x = self._axis(recent + rows).values
        known = np.flatnonzero(~np.isnan(x))
        steps = np.diff(x[known])
        if not steps.any():
            return []
        usual = np.median(steps[steps != 0])
        jumps = known[1:][steps * np.sign(usual) < -_RESTART * np.median(np.abs(steps[steps != 0]))]
        return [int(row) - len(recent) for row in jumps if row >= len(recent)]
