"""Warn of values that are not a signal plus Gaussian noise.

These are codes for missing values, coarse rounding, clipping, wrapped angles, proportional noise
and heavy tails.
"""

import math
import re

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted
from caravan_cli.options.settings import Settings
from caravan_cli.stages.prepare.clipping import clipping_limits
from caravan_cli.stages.prepare.preparing import Prepared

_MAX_SAMPLES = 1 << 14  # Chosen: the most samples that are examined.
_BLOCK = 32  # Tuned: the samples that give one local estimate of the noise.
_ODDS = 4.0  # Chosen: the log likelihood ratio by which proportional noise must beat counts.
# Derived: if two levels hold this share of the values, the noise is under a third of their step.
_TWO_LEVELS = 0.97
_PERIODS = {"360": 360.0, "2pi": 2 * math.pi, "180": 180.0, "24": 24.0}


_CODE = re.compile(r"-?(9{2,}(\.9+)?|8{3,}|3276[78]|65535|214748364[78]|4294967295|1e\+\d\d)|-127")


def check_values(prepared: Prepared, settings: Settings, is_counted: bool) -> list[Notice]:
    """Return a notice for each sign that the values are not a signal plus normal noise.

    `is_counted` says that they were fitted as counts, which are whole without being rounded.
    """
    observations, is_unweighted = prepared.series.observations, prepared.error_bar is None
    y = observations[max(len(observations) - _MAX_SAMPLES, 0) // 2 :][:_MAX_SAMPLES]
    y = prepared.units.restore(y[~np.isnan(y)])  # angles and proportions refer to the data's units
    texts = {Code.UNDECLARED_CODE: _undeclared_code(prepared.observed)}
    if (digitisation := prepared.series.digitisation).step and not (settings.log or is_counted):
        texts[Code.COARSE_ROUNDING] = _coarse(y, digitisation.step * prepared.units.unit)
    if not settings.wrap:
        texts[Code.CLIPPED] = _clipped(prepared.observed)
    if len(y) >= 8 * _BLOCK and not settings.log:
        if not settings.wrap:
            texts[Code.WRAPPED] = _wrapped(y)
            texts[Code.PROPORTIONAL_NOISE] = _proportional(y) if is_unweighted else None
        # Leaps across the range, and multiplicative noise, would both pass for heavy tails.
        is_additive = not (texts.get(Code.WRAPPED) or texts.get(Code.PROPORTIONAL_NOISE))
        if is_unweighted and is_additive and not settings.despike:
            texts[Code.HEAVY_TAILS] = _heavy_tails(y)
    return [Notice(code, text) for code, text in texts.items() if text]


def _undeclared_code(values: Floats) -> str | None:
    """Return a warning if an isolated extreme value looks like a code or recurs exactly."""
    for code in float(np.fmin.reduce(values)), float(np.fmax.reduce(values)):
        uses, text = int(np.count_nonzero(values == code)), f"{code:.10g}"
        if uses < 3 and not _CODE.fullmatch(text):
            continue
        rest = values[(values != code) & ~np.isnan(values)]
        low, high = np.quantile(rest, [0.01, 0.99]) if len(rest) > uses / 4 else (0, 0)
        nearest = np.abs(rest - code).min(initial=np.inf)
        # Two levels of a clipped logic signal are far apart too, but each is common.
        is_rare = uses < len(rest) / 4 or _CODE.fullmatch(text)
        if high > low and nearest > 2 * (high - low) and is_rare:
            return (
                f"kept {counted(uses, 'value')} of {text}, which is far from all the others and "
                f"distorts the estimate; add `--missing={text}` if it marks a missing observation."
            )
    return None


def _clipped(y: Floats) -> str | None:
    """Return a warning if values pile up at a limit."""
    limits = clipping_limits(y)
    names = [f"{limit + 0.0:.10g}" for limit in limits]
    if not limits:
        return None
    return (
        f"{np.isin(y, limits).sum():,} values seem clipped at {' and '.join(names)}, so the "
        "estimate and its band are wrong there; if the true signal goes further, add "
        f"`--missing={' --missing='.join(names)}`."
    )


def _coarse(y: Floats, step: float) -> str | None:
    """Return a warning if the values flicker between two levels, so that their mean is biased."""
    _, counts = np.unique(np.rint((y - np.median(y)) / step + 0.25), return_counts=True)
    if np.sort(counts)[-2:].sum() < _TWO_LEVELS * len(y):
        return None
    return (
        f"the values are rounded to steps of {step:.3g} and stay on two of them, so the rounding "
        "does not average out, and the estimate can be off by up to half a step, beyond its band; "
        "record more digits."
    )


def _wrapped(y: Floats) -> str | None:
    """Return a warning if the values fill a common period and jump across it near its ends."""
    low, high, steps = y.min(), y.max(), np.abs(np.diff(y))
    for name, period in _PERIODS.items():
        start = 0.0 if low > -period / 4 else -period / 2
        fits = start - 1e-3 * period <= low and high <= start + 1.001 * period
        leaps, strides = (np.count_nonzero(steps > share * period) for share in (0.75, 0.35))
        if fits and high - low > 0.95 * period and 2 * leaps > strides and len(set(y)) > _BLOCK:
            return (
                "the values jump from one end of their range to the other, as angles do, and "
                f"those jumps were treated as signal; add `--wrap {name}` if they are angles or "
                "phases."
            )
    return None


def _proportional(y: Floats) -> str | None:
    """Return a warning if the noise is a constant fraction of a mean that varies widely."""
    blocks = y[: len(y) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if np.mean(y <= 0) > 0.01:
        return None
    means, sizes = (
        np.sort(each, axis=1)[:, each.shape[1] // 2]
        for each in (blocks, np.abs(np.diff(blocks, 4)))
    )
    if min(means.min(), sizes.min()) <= 0:
        return None
    means, sizes = np.log(means), np.log(sizes)
    low, high = np.sort(means)[[len(means) // 10, -1 - len(means) // 10]]
    # The rival is the noise of counts, which grows with the root of the mean.
    scatter, of_counts = np.std(sizes - means), np.std(sizes - means / 2)
    if high - low < math.log(8) or scatter > min(of_counts * math.exp(-_ODDS / len(means)), 0.6):
        return None
    return (
        "the noise grows in proportion to the signal, so small values may be smoothed too much "
        "and large ones too little; add `--log`."
    )


def _heavy_tails(y: Floats) -> str | None:
    """Return a warning if single values stand out in both directions all along the signal."""
    blocks = y[: len(y) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    steps = np.diff(blocks)
    usual = np.sort(np.abs(steps), axis=1)[:, [_BLOCK // 2]]
    rise, fall = steps[:, 1:-2], -steps[:, 2:-1]
    excess = np.minimum(np.abs(rise), np.abs(fall))
    around = np.abs([rise - fall, steps[:, :-3], steps[:, 3:]]).max(axis=0)
    is_out = (excess > 5 * usual) & (around < excess / 2) & (usual > 0)
    is_out &= np.mean(np.abs(steps) > 5 * usual, axis=1, keepdims=True) < 0.25  # not a logic signal
    sides = [np.count_nonzero((is_out & side).any(axis=1)) for side in (rise > 0, rise < 0)]
    if min(sides) < max(3, len(blocks) / 16):
        return None
    return (
        "many single values lie far from their neighbours (the noise has heavy tails), and they "
        "were kept in the estimate; add `--despike` to remove them."
    )
