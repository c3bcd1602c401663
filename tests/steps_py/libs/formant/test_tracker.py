import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from steps_py.libs.formant.cascade import Cascade, source_shapes
from steps_py.libs.formant.tracker import Tracker
from steps_py.libs.formant.tracker_kernels import _spectrum_and_jacobian
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features

RATE = 16000
# Of a frame, in samples.
WINDOW = 400
SHIFT = 160
CASCADE = Cascade(FeatureConfig.default("fbank", {"dither": 0.0}))
TRACKER = Tracker.for_audio(CASCADE)
# Typical formants of men, after Peterson and Barney.
VOWELS = {
    "i": (270, 2290, 3010),
    "e": (530, 1840, 2480),
    "ae": (660, 1720, 2410),
    "a": (730, 1090, 2440),
    "o": (570, 840, 2410),
    "u": (300, 870, 2240),
    "er": (490, 1350, 1690),
}
GLIDES = [*((vowel, vowel) for vowel in VOWELS), ("a", "i"), ("u", "a"), ("i", "u"), ("er", "e")]
BANDWIDTHS = (60, 90, 130, 200, 250, 300, 400, 500)


def resonate(samples, hertz, bandwidth):
    """In place: a two-pole resonator whose frequency, `hertz`, is given for each sample."""
    radius = np.exp(-np.pi * bandwidth / RATE)
    last, before_last = 0.0, 0.0
    for index, feedback in enumerate((2 * radius * np.cos(2 * np.pi * hertz / RATE)).tolist()):
        output = (1 - feedback + radius**2) * samples[index] + feedback * last - radius**2 * before_last
        samples[index] = output
        last, before_last = output, last


def synthesise_glide(start, end, pitch, seconds=0.4):
    """Samples, and F1 to F3 at each. They are made in the time domain, which is not how the model makes sound."""
    size = int(RATE * seconds)
    pulses = np.diff(np.floor(np.cumsum(np.linspace(1.05, 0.95, size)) * pitch / RATE), prepend=0)
    samples = lfilter([1, -1], np.poly([0.97, 0.97]), pulses)
    formants = np.linspace(start, end, size)
    higher = [np.full(size, hertz) for hertz in np.linspace(max(start[2], end[2], 2700) + 800, 7500, 5)]
    for hertz, bandwidth in zip([*formants.T, *higher], BANDWIDTHS, strict=True):
        resonate(samples, hertz, bandwidth)
    return samples * 8000 / np.abs(samples).max() + np.random.default_rng(0).normal(0, 2, size), formants


def track(samples):
    return TRACKER.track(TRACKER.spectra_of_audio(samples, 1 + (len(samples) - WINDOW) // SHIFT))


@pytest.mark.parametrize("pitch", [100, 130])
@pytest.mark.parametrize(("start", "end"), GLIDES)
def test_known_formants_are_found_within_five_percent(start, end, pitch):
    samples, formants = synthesise_glide(VOWELS[start], VOWELS[end], pitch)
    tracked = np.exp(track(samples)[:, :3])
    true = formants[WINDOW // 2 :: SHIFT][: len(tracked)]
    assert np.abs(tracked / true - 1)[2:-2].mean(axis=0).max() < 0.05


def test_the_derivatives_are_those_of_the_model():
    hertz = TRACKER.hertz
    cosines = np.cos(2 * np.pi * hertz / RATE)

    def evaluate(params):
        spectrum = np.empty(len(hertz))
        jacobian = np.empty((len(params), len(hertz)))
        _spectrum_and_jacobian(params, cosines, source_shapes(hertz), float(RATE), 0.0, spectrum, jacobian)
        return spectrum, jacobian

    params = TRACKER._priors[0] + np.random.default_rng(1).normal(0, 0.05, CASCADE.size)
    spectrum, jacobian = evaluate(params)
    voiced, noise = CASCADE.source_powers(params[None], hertz)
    np.testing.assert_allclose(spectrum, np.log(voiced + noise)[0], atol=1e-3)
    steps = 1e-6 * np.eye(len(params))
    numeric = [(evaluate(params + step)[0] - evaluate(params - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(jacobian, numeric, atol=1e-4)


def test_the_models_audio_has_the_models_features_and_formants():
    samples, _ = synthesise_glide(VOWELS["a"], VOWELS["i"], 100)
    params = track(samples)
    emphasised = CASCADE.sound(params, 100, np.random.default_rng(0))
    audio = lfilter([1], [1, -0.97], emphasised)[: CASCADE.config.num_samples(len(params))]
    measured = compute_features(audio, CASCADE.config, None)[2:-2, 2:]
    modelled = CASCADE.log_mel(params)[2:-2, 2:]
    assert np.corrcoef(measured.ravel(), modelled.ravel())[0, 1] > 0.95
    assert np.abs(track(audio) - params)[2:-2, :3].mean() < 0.04


@pytest.mark.parametrize("samples", [np.zeros(4000), np.full(400, 9e3), np.sign(np.sin(np.arange(4000))) * 32767])
def test_odd_sounds_give_finite_ordered_formants(samples):
    params = track(samples)
    assert np.isfinite(CASCADE.log_mel(params)).all()
    assert (np.diff(params[:, : CASCADE.formants]) > 0).all()


def test_real_speech_agrees_with_praat(outside):
    praat = pytest.importorskip("parselmouth")
    differences = []
    for path in sorted(outside.glob("corpora/cmu_us_slt_arctic/wav/*"))[:8]:
        samples, _ = soundfile.read(path)
        sound = praat.Sound(samples, RATE)
        formants = sound.to_formant_burg()
        loudness = sound.to_intensity()
        pitch = sound.to_pitch()
        for frame, ours in enumerate(np.exp(track(samples * 32768)[:, :2])):
            time = 0.0125 + frame / 100
            if pitch.get_value_at_time(time) > 0 and loudness.get_value(time) > loudness.values.max() - 8:
                theirs = [formants.get_value_at_time(number, time) for number in (1, 2)]
                differences.append(ours / theirs - 1)
    assert len(differences) > 500
    assert np.nanmedian(np.abs(differences), axis=0).max() < 0.1
