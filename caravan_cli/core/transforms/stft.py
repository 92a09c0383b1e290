"""The short-time Fourier transform (STFT) with a Hann window, which `--auto` uses for tones."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Complexes, Floats
from caravan_cli.options.settings import Boundary

_OVERLAP = 4  # Chosen: the frames that cover each sample.


class Stft:
    """The STFT of signals of `n` samples, in frames of `width` samples.

    It is scaled so that white noise has the same standard deviation in the real part, the imaginary
    part and the signal.
    """

    def __init__(self, n: int, width: int, boundary: Boundary) -> None:
        self.n, self.width, self._boundary = n, width, boundary
        self._hop, self._margin = width // _OVERLAP, width - width // _OVERLAP
        taper = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
        self._taper = taper / np.sqrt(np.sum(taper**2) / 2)

    def forward(self, x: Floats) -> Complexes:
        """Return the spectra, as frames × bins."""
        return np.fft.rfft(self._frames(x) * self._taper)

    def inverse(self, spectra: Complexes) -> Floats:
        """Return the signal with these spectra, by overlap-add."""
        return self._overlap(np.fft.irfft(spectra) * self._taper)

    def frame_variance(self, sample_variance: Floats) -> Floats:
        """Return the noise variance in each frame, given that of each sample."""
        variance: Floats = np.einsum("fw,w->f", self._frames(sample_variance), self._taper**2 / 2)
        return variance

    def sample_variance(self, cell_variance: Floats) -> Floats:
        """Return the variance of each sample, given that of each cell."""
        return self._overlap(np.outer(cell_variance.mean(axis=1), self._taper**2))

    def _frames(self, x: Floats) -> Floats:
        margins = self._margin, self._margin + -self.n % self._hop
        mirrored = self._boundary == "reflect"
        extended = np.pad(x, margins, "symmetric") if mirrored else np.pad(x, margins, "wrap")
        return sliding_window_view(extended, self.width)[:: self._hop]

    def _overlap(self, frames: Floats) -> Floats:
        total = np.zeros((len(frames) + _OVERLAP - 1, self._hop))
        for part, columns in enumerate(np.hsplit(frames, _OVERLAP)):
            total[part : part + len(frames)] += columns
        return total.ravel()[self._margin : self._margin + self.n] * (self._hop / 2)
