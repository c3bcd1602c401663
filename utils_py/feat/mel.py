"""The mel energies of a waveform, as two products of matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from utils_py.io.onnx_graph import Graph, Value

# Kaldi raises smaller energies to this before it takes their logarithm.
KALDI_FLOOR = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class MelAnalysis:
    """Frames that start every `shift` samples and lie wholly within the audio, as with Kaldi's --snip-edges.

    window:  (frame length,), in samples.
    filters: (mel channels, FFT size / 2 + 1).
    """

    window: np.ndarray
    shift: int
    filters: np.ndarray
    preemphasis: float = 0.0
    removes_dc_offset: bool = False

    def energies(self, graph: Graph, samples: Value) -> Value:
        """(frames, mel channels), for (samples,)."""
        spectra = graph.Conv(graph.Reshape(samples, [1, 1, -1]), self.to_spectrum[:, None], strides=[self.shift])
        squares = graph.Squeeze(graph.Mul(spectra, spectra), [0])  # (2 * bins, frames)
        return graph.Transpose(graph.MatMul(self.to_mel, squares))

    @property
    def white_noise(self) -> np.ndarray:
        """(mel channels,): the mean energies of noise with a variance of 1, such as Kaldi's dither."""
        return self.to_mel @ (self.to_spectrum**2).sum(axis=1)

    @property
    def to_mel(self) -> np.ndarray:
        """(mel channels, 2 * bins): from the squares of what `to_spectrum` gives."""
        return np.hstack([self.filters, self.filters])

    @property
    def to_spectrum(self) -> np.ndarray:
        """(2 * bins, frame length): from a frame to the real and then the imaginary parts of its spectrum."""
        length = len(self.window)
        # Row i is what becomes of a frame whose only sample is the ith.
        frames = np.eye(length) - self.removes_dc_offset / length
        frames = frames - self.preemphasis * np.hstack([frames[:, :1], frames[:, :-1]])
        spectra = np.fft.rfft(frames * self.window, 2 * (self.filters.shape[1] - 1))  # (frame length, bins)
        return np.hstack([spectra.real, spectra.imag]).T
