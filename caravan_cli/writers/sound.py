"""Write estimates as a WAV file, for `-o FILE.wav`."""

import io
import wave

import numpy as np
from scipy.io import wavfile

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import counted
from caravan_cli.readers.recording import Recording
from caravan_cli.readers.table import Sound
from caravan_cli.stages.prepare.grid import find_grid


def sound_of(recording: Recording) -> Sound:
    """Return the input's own sound format, or else 32-bit floats at the rate that x gives."""
    if recording.sound:
        return recording.sound
    x = recording.signals[0].axis.values
    steps = np.diff(x)[~(_pauses(x) | np.isnan(np.diff(x)))]
    with np.errstate(all="ignore"):
        rate = len(steps) / steps.sum()
    if not 2 <= rate < 2**31 or abs(rate / round(rate) - 1) > 1e-3:
        raise CaravanError(
            "a .wav needs a rate, and x gives no whole number of samples a second; "
            "name a column of seconds with `--x-column`, or write a .csv."
        )
    return Sound(round(rate), 32, is_float=True)


def pause_warning(recording: Recording) -> str | None:
    """Return a warning if x has pauses, which a sound file cannot hold."""
    rows = np.flatnonzero(_pauses(recording.signals[0].axis.values)) + 1
    if not len(rows):
        return None
    return (
        f"x has {counted(len(rows), 'pause')}, the first after row {rows[0]:,}, which a .wav file "
        "cannot hold, so later samples play too early; write a .csv to keep the times."
    )


def _pauses(x: Floats) -> Mask:
    """Return for each step of x whether samples are missing in it."""
    steps = np.diff(x)
    rising, pauses = np.flatnonzero(steps > 0), np.zeros(len(steps), bool)
    ticks = np.append(0.0, np.cumsum(steps[rising]))  # a coarse clock gives rows the same x
    places = find_grid(ticks, np.zeros(len(ticks))).places
    pauses[rising] = False if places is None else np.diff(places) > 1
    return pauses


def wav_bytes(estimates: Floats, sound: Sound) -> bytes:
    """Return a WAV file of estimates with samples down and channels across. NaN becomes silence."""
    frames, buffer = estimates.reshape(len(estimates), -1), io.BytesIO()
    if sound.is_float:
        wavfile.write(buffer, sound.rate, np.nan_to_num(frames).astype(f"f{sound.bits // 8}"))
        return buffer.getvalue()
    width = min(sound.bits // 8, 4)
    low, silence = (0, 128) if width == 1 else (-(2 ** (8 * width - 1)), 0)
    scaled = np.nan_to_num(frames / 2.0 ** (sound.bits - 8 * width), nan=silence)
    whole = np.clip(np.rint(scaled), low, low + 2 ** (8 * width) - 1).astype("<i4", order="C")
    with wave.open(buffer, "wb") as file:  # scipy cannot write 24 bits
        file.setparams((frames.shape[1], width, sound.rate, len(frames), "NONE", ""))
        file.writeframes(whole.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
    return _word_aligned(buffer.getvalue())


def _word_aligned(riff: bytes) -> bytes:
    """Add the pad byte that RIFF wants after a chunk of odd length, which `wave` leaves out."""
    if len(riff) % 2 == 0:
        return riff
    return riff[:4] + (len(riff) + 1 - 8).to_bytes(4, "little") + riff[8:] + b"\0"
