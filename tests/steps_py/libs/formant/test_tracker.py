import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from steps_py.libs.formant.cascade import Cascade, source_shapes
from steps_py.libs.formant.tracker import Tracker
from steps_py.libs.formant.tracker_kernels import _synthesise
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features

RATE = 16000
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


def spoken(start, end, pitch, seconds=0.4):
    """Glottal pulses through resonators in the time domain, which is not how the model makes sound."""
    size = int(RATE * seconds)
    pulses = np.diff(np.floor(np.cumsum(np.linspace(1.05, 0.95, size)) * pitch / RATE), prepend=0)
    samples, formants = lfilter([1, -1], np.poly([0.97, 0.97]), pulses), np.linspace(start, end, size)
    higher = [np.full(size, hertz) for hertz in np.linspace(max(start[2], end[2], 2700) + 800, 7500, 5)]
    for hertz, width in zip([*formants.T, *higher], (60, 90, 130, 200, 250, 300, 400, 500), strict=True):
        radius, last, earlier = np.exp(-np.pi * width / RATE), 0.0, 0.0
        for at, along in enumerate((2 * radius * np.cos(2 * np.pi * hertz / RATE)).tolist()):
            earlier, last = last, (1 - along + radius**2) * samples[at] + along * last - radius**2 * earlier
            samples[at] = last
    return samples * 8000 / np.abs(samples).max() + np.random.default_rng(0).normal(0, 2, size), formants


def tracked(samples):
    return TRACKER.track(TRACKER.spectra_of_audio(samples, 1 + (len(samples) - 400) // 160))


def errors(start, end, pitch):
    samples, formants = spoken(start, end, pitch)
    found = np.exp(tracked(samples)[:, :3])
    return np.abs(found / formants[200::160][: len(found)] - 1)[2:-2]


@pytest.mark.parametrize("pitch", [100, 130])
@pytest.mark.parametrize("glide", [*((name, name) for name in VOWELS), ("a", "i"), ("u", "a"), ("i", "u"), ("er", "e")])
def test_known_formants_are_found_within_five_percent(glide, pitch):
    assert errors(VOWELS[glide[0]], VOWELS[glide[1]], pitch).mean(axis=0).max() < 0.05


def test_the_derivatives_are_those_of_the_model():
    own, hertz = TRACKER._priors[0] + np.random.default_rng(1).normal(0, 0.05, CASCADE.size), TRACKER.hertz

    def model(params):
        found, slopes = np.empty(len(hertz)), np.empty((len(own), len(hertz)))
        _synthesise(params, np.cos(2 * np.pi * hertz / RATE), source_shapes(hertz), float(RATE), 0.0, found, slopes)
        return found, slopes

    np.testing.assert_allclose(model(own)[0], np.log(np.add(*CASCADE.source_powers(own[None], hertz)))[0], atol=1e-3)
    numeric = [(model(own + step)[0] - model(own - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(own))]
    np.testing.assert_allclose(model(own)[1], numeric, atol=1e-4)


def test_the_models_audio_has_the_models_features_and_formants():
    params = tracked(spoken(VOWELS["a"], VOWELS["i"], 100)[0])
    sound = CASCADE.sound(params, 100, np.random.default_rng(0))
    audio = lfilter([1], [1, -0.97], sound)[: CASCADE.config.num_samples(len(params))]
    heard, meant = compute_features(audio, CASCADE.config, None)[2:-2, 2:], CASCADE.log_mel(params)[2:-2, 2:]
    assert np.corrcoef(heard.ravel(), meant.ravel())[0, 1] > 0.95
    assert np.abs(tracked(audio) - params)[2:-2, :3].mean() < 0.04


@pytest.mark.parametrize("samples", [np.zeros(4000), np.full(400, 9e3), np.sign(np.sin(np.arange(4000))) * 32767])
def test_odd_sounds_give_finite_ordered_formants(samples):
    params = tracked(samples)
    assert np.isfinite(CASCADE.log_mel(params)).all() and (np.diff(params[:, : CASCADE.formants]) > 0).all()


def test_real_speech_agrees_with_praat(outside):
    praat, differences = pytest.importorskip("parselmouth"), []
    for path in sorted(outside.glob("corpora/cmu_us_slt_arctic/wav/*"))[:8]:
        samples, _ = soundfile.read(path)
        params, sound = tracked(samples * 32768), praat.Sound(samples, RATE)
        formants, loudness, pitch = sound.to_formant_burg(), sound.to_intensity(), sound.to_pitch()
        for frame, own in enumerate(np.exp(params[:, :2])):
            time = 0.0125 + frame / 100
            if pitch.get_value_at_time(time) > 0 and loudness.get_value(time) > loudness.values.max() - 8:
                differences.append(own / [formants.get_value_at_time(number, time) for number in (1, 2)] - 1)
    assert len(differences) > 500 and np.nanmedian(np.abs(differences), axis=0).max() < 0.1
