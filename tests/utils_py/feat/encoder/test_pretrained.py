"""Our forward passes against those of transformers."""

import json
import socket

import numpy as np
import pytest
import soundfile

from tests.transcripts import PROMPTS
from utils_py.errors import TrisynthError
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import parts_of
from utils_py.feat.encoder.windows import load_encoder, load_encoders
from utils_py.feat.exported import ExportedEncoder
from utils_py.io.onnx_graph import write_onnx

transformers = pytest.importorskip("transformers")
torch = pytest.importorskip("torch")

SMALL = {
    "hidden_size": 32,
    "num_hidden_layers": 4,
    "num_attention_heads": 2,
    "intermediate_size": 32,
    "conv_dim": (8,) * 7,
}
WAV2VEC2_FAMILY = [
    ("Wav2Vec2Config", {}),
    # The form of XLS-R and MMS.
    ("Wav2Vec2Config", {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}),
    ("HubertConfig", {}),
    ("WavLMConfig", {}),
]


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


@pytest.mark.parametrize(("name", "changes"), WAV2VEC2_FAMILY)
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


def test_options_that_name_code_or_other_files_are_not_followed(tmp_path):
    save_random(transformers.Wav2Vec2Config(**SMALL), tmp_path)
    expected = load_encoder(str(tmp_path), "", (2,)).encode(noise(1))
    config = json.loads((tmp_path / "config.json").read_text())
    for name in ("attn_implementation", "_attn_implementation", "_attn_implementation_internal"):
        config[name] = "no such/kernel!"
    config |= {"transformers_weights": "adapter_model.bin", "quantization_config": {"quant_method": "gptq"}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    np.testing.assert_array_equal(load_encoder(str(tmp_path), "", (2,)).encode(noise(1)), expected)


def test_a_dir_that_was_saved_with_its_processor_and_in_shards_serves(tmp_path):
    model = save_random(transformers.Wav2Vec2Config(**SMALL), tmp_path / "plain")
    model.save_pretrained(tmp_path / "tuned", max_shard_size="40KB")
    extractor = transformers.Wav2Vec2FeatureExtractor(sampling_rate=8000).to_dict()
    (tmp_path / "tuned/processor_config.json").write_text(json.dumps({"feature_extractor": extractor}))
    plain, tuned = (load_encoder(str(tmp_path / name), "", (2,)) for name in ("plain", "tuned"))
    assert (plain.rate, tuned.rate) == (16000, 8000)
    np.testing.assert_array_equal(tuned.encode(noise(1)), plain.encode(noise(1)))


def test_a_hub_that_never_answers_is_given_up(monkeypatch):
    hub = pytest.importorskip("huggingface_hub")
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(hub, "model_info", hub.HfApi(f"http://127.0.0.1:{server.getsockname()[1]}").model_info)
        monkeypatch.setattr(hub.constants, "HF_HUB_ETAG_TIMEOUT", 0.1)
        monkeypatch.setattr(hub.constants, "HF_HUB_OFFLINE", False)
        with pytest.raises(TrisynthError, match=r"cannot be downloaded .*Timeout"):
            Checkpoint.open("some/model")


def test_w2v_bert_gives_its_own_hidden_states(w2v_bert):
    inputs = transformers.SeamlessM4TFeatureExtractor()(noise(1) / 32768, sampling_rate=16000, return_tensors="pt")
    with torch.inference_mode():
        model = transformers.Wav2Vec2BertModel.from_pretrained(w2v_bert)
        expected = joined(model(**inputs, output_hidden_states=True).hidden_states, (2, 3))
    encoder = load_encoder(w2v_bert, "", (2, 3))
    np.testing.assert_allclose(encoder.encode(noise(1)), expected, atol=1e-4)
    assert (encoder.stride, encoder.first_centre) == (320, 280)
    quantised = load_encoder(w2v_bert, "", (2, 3), "int8").encode(noise(1))
    assert 0.001 < np.sqrt(np.mean((quantised - expected) ** 2)) < 0.15
    assert np.isfinite(encoder.encode(np.zeros(10))).all()


def test_joined_encoders_give_their_nearest_steps_side_by_side(w2v_bert, whisper):
    """The first step of w2v-BERT has its middle at 17.5 ms, and Whisper's second at 20."""
    both = load_encoders(f"{w2v_bert}+{whisper}", "", "2,3+1", "float32")
    first, second = (load_encoder(*part).encode(noise(1)) for part in ((w2v_bert, "", (2, 3)), (whisper, "", (1,))))
    assert both.widths == (64, 384)
    np.testing.assert_array_equal(both.encode(noise(1)), np.hstack([first, second[1:50]]))
    with pytest.raises(TrisynthError, match="as many revisions and lists of layers"):
        load_encoders(f"{w2v_bert}+{whisper}", "", "2,3", "float32")


def assert_export_agrees(names, layers, precision, tolerance, path):
    from utils_py.feat.encoder.export import export_encoders

    encoder = load_encoders(names, "", layers, precision)
    projection = np.random.default_rng(0).normal(size=(sum(encoder.widths), 8)) / np.sqrt(sum(encoder.widths))
    write_onnx(path, export_encoders(parts_of(names, "", layers), precision, projection))
    assert b"site-packages" not in path.read_bytes() and str(path.parent).encode() not in path.read_bytes()
    exported = ExportedEncoder(path, 8)
    assert (exported.stride, exported.first_centre) == (encoder.stride, encoder.first_centre)
    speech = soundfile.read(PROMPTS / "audio/agent-pass.opus")[0] * 32768
    for samples in (speech, speech[:20_161], noise(1)[:300], noise(20)):
        expected = encoder.encode(samples) @ projection
        assert exported.encode(samples).shape == expected.shape
        assert np.sqrt(np.mean((exported.encode(samples) - expected) ** 2)) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-3), ("int8", 0.03)])
def test_joined_encoders_give_the_same_as_onnx(w2v_bert, whisper, tmp_path, precision, tolerance):
    assert_export_agrees(f"{w2v_bert}+{whisper}", "1,2+1", precision, tolerance, tmp_path / "features.onnx")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes"), WAV2VEC2_FAMILY)
def test_the_wav2vec2_family_gives_the_same_as_onnx(tmp_path, name, changes):
    save_random(getattr(transformers, name)(**SMALL, **changes), tmp_path)
    assert_export_agrees(str(tmp_path), "1,2", "int8", 0.01, tmp_path / "features.onnx")
