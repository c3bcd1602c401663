import numpy as np
import pytest
import soundfile

from steps_py.libs.speech import silero
from tests.transcripts import PROMPTS
from utils_py.io.onnx_session import Session


def segments(*stretches):
    """Each stretch is a probability and its seconds."""
    probabilities = np.concatenate([np.full(round(seconds / silero.STEP_SECONDS), p) for p, seconds in stretches])
    return np.reshape(silero.speech_segments(probabilities, 0.5), (-1, 2))


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(0, 5)], []),
        ([(0, 2), (1, 0.2), (0, 2)], []),
        # Doubt neither starts speech nor ends it.
        ([(0.4, 2), (1, 1), (0.4, 2), (0, 2)], [(1.7, 5.3)]),
        ([(1, 1), (0, 0.5), (1, 1), (0, 1), (1, 1)], [(0, 2.8), (3.2, 4.5)]),
        ([(1, 8), (0, 0.4), (1, 8), (0, 0.2), (1, 8)], [(0, 8.2), (8.2, 24.6)]),
        ([(1, 30)], [(0, 19.4), (19.4, 30)]),
    ],
)
def test_speech_is_padded_and_cut_at_its_pauses(stretches, expected):
    np.testing.assert_allclose(segments(*stretches), np.reshape(expected, (-1, 2)), atol=0.05)


def test_the_probabilities_are_those_of_sileros_own_code():
    silero_vad = pytest.importorskip("silero_vad")
    samples, _ = soundfile.read(PROMPTS / "audio/agent-pass.opus", dtype="float32")
    ours = silero.speech_probabilities(Session(silero.installed_model()), 32768 * samples)
    np.testing.assert_allclose(ours, silero_vad.load_silero_vad(sequence=True).audio_forward(samples), atol=1e-5)
