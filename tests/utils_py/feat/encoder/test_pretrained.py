"""Our forward passes against those of transformers."""

import numpy as np
import pytest
import soundfile

from tests.transcripts import PROMPTS
from utils_py.errors import TrisynthError
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.windows import load_encoder

transformers = pytest.importorskip("transformers")
torch = pytest.importorskip("torch")

SMALL = {
    "hidden_size": 32,
    "num_hidden_layers": 4,
    "num_attention_heads": 2,
    "intermediate_size": 32,
    "conv_dim": (8,) * 7,
}


def noise(seconds):
    return np.random.default_rng(0).normal(0, 3000, seconds * 16000).astype(np.float32)


def joined(states, layers):
    return np.hstack([torch.nn.functional.layer_norm(states[n][0], states[n].shape[2:]).numpy() for n in layers])


def save_random(config, path):
    torch.manual_seed(0)
    model = transformers.AutoModelForCTC.from_config(config).eval()
    model.save_pretrained(path)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(path)
    return model


def test_whisper_gives_its_own_hidden_states(whisper):
    """Thirty seconds are the one length that the model's own forward pass takes."""
    path = Checkpoint.open(whisper).path
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(path)
    inputs = extractor(noise(30) / 32768, sampling_rate=16000, return_tensors="pt").input_features
    with torch.inference_mode():
        states = (
            transformers.WhisperModel.from_pretrained(path).encoder(inputs, output_hidden_states=True).hidden_states
        )
    np.testing.assert_allclose(load_encoder(whisper, "", (1, 3)).encode(noise(30)), joined(states, (1, 3)), atol=2e-3)


def test_whisper_in_8_bits_stays_near_its_float32_outputs(whisper):
    """The outputs are normalised, so unrelated ones would be 1.4 apart."""
    samples = soundfile.read(PROMPTS / "audio/agent-pass.opus")[0] * 32768
    exact, quantised = (load_encoder(whisper, "", (2, 3), name).encode(samples) for name in ("float32", "int8"))
    assert 0.001 < np.sqrt(np.mean((quantised - exact) ** 2)) < 0.15


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("Wav2Vec2Config", {}),
        # The form of XLS-R and MMS.
        ("Wav2Vec2Config", {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}),
        ("HubertConfig", {}),
        ("WavLMConfig", {}),
    ],
)
def test_the_wav2vec2_family_gives_its_own_hidden_states(tmp_path, name, changes):
    model = save_random(getattr(transformers, name)(**SMALL, **changes), tmp_path)
    inputs = transformers.Wav2Vec2FeatureExtractor()(noise(1) / 32768, sampling_rate=16000, return_tensors="pt")
    with torch.inference_mode():
        states = model(inputs.input_values, output_hidden_states=True).hidden_states
    encoder = load_encoder(str(tmp_path), "", (2, 3))
    np.testing.assert_allclose(encoder.encode(noise(1)), joined(states, (2, 3)), atol=1e-4)
    assert (encoder.stride, encoder.first_centre) == (320, 200)
    quantised = load_encoder(str(tmp_path), "", (2, 3), "int8")
    np.testing.assert_allclose(quantised.encode(noise(1)), joined(states, (2, 3)), atol=0.05)


def test_pickled_changed_and_damaged_weights_are_refused(tmp_path):
    save_random(transformers.Wav2Vec2Config(**SMALL), tmp_path)
    revision = Checkpoint.open(str(tmp_path)).revision
    weights = tmp_path / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:1000])
    with pytest.raises(TrisynthError, match="its files have changed"):
        Checkpoint.open(str(tmp_path), revision)
    with pytest.raises(TrisynthError, match="cannot be loaded"):
        load_encoder(str(tmp_path), "", (1,))
    weights.rename(tmp_path / "pytorch_model.bin")
    with pytest.raises(TrisynthError, match="never loaded"):
        Checkpoint.open(str(tmp_path))


def test_a_model_with_code_of_its_own_is_refused(tmp_path):
    save_random(transformers.Wav2Vec2Config(**SMALL), tmp_path)
    (tmp_path / "config.json").write_text('{"model_type": "custom", "auto_map": {"AutoModel": "code.Model"}}')
    with pytest.raises(TrisynthError, match="of the type 'custom'"):
        Checkpoint.open(str(tmp_path))
