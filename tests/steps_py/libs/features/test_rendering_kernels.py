import numpy as np

from steps_py.libs.features.rendering import Renderer
from steps_py.libs.features.rendering_kernels import filter_towards
from utils_py.feat.config import FeatureConfig

# Kaldi's default filterbank at 16 kHz.
SHIFT, WINDOW, FFT_SIZE, BANDS = 160, 400, 512, 23
# The frames are rounded up to 64 columns, and the last window needs three more.
FRAMES, COLUMNS = 40, 67


def test_a_round_of_filtering_is_what_numpys_fft_gives():
    analysis = Renderer(FeatureConfig.default("fbank"))._analysis
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(SHIFT, COLUMNS)).astype(np.float32)
    log_mel = rng.normal(size=(FRAMES, BANDS)).astype(np.float32)

    filtered, errors = filter_towards(signal, log_mel, analysis)

    samples = signal.T.ravel()
    windows = [slice(SHIFT * frame, SHIFT * frame + WINDOW) for frame in range(FRAMES)]
    spectra = np.fft.rfft([samples[window] * analysis.window for window in windows], FFT_SIZE)
    np.testing.assert_allclose(errors, log_mel - np.log(np.abs(spectra) ** 2 @ analysis.filters.T), atol=1e-3)

    gains = np.exp(errors / 2 @ analysis.gain_weights) * analysis.audible
    expected = np.zeros(signal.size)
    for window, frame in zip(windows, np.fft.irfft(spectra * gains), strict=True):
        expected[window] += frame[:WINDOW] * analysis.window
    np.testing.assert_allclose(filtered.T.ravel(), expected, atol=1e-4)
