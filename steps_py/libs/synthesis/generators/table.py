"""The table of generators. Each is a value of --generator and of utt2origin, and an ingredient of arms."""

from __future__ import annotations

from steps_py.libs.synthesis.generators.formant import FORMANT
from steps_py.libs.synthesis.generators.splice import SPLICE
from steps_py.libs.synthesis.generators.trajectory import TRAJECTORY
from steps_py.libs.synthesis.generators.waveform import WAVEFORM
from steps_py.libs.synthesis.protocol import GeneratorType

DEFAULT_GENERATOR = "splice"
DEFAULT_GENERATOR_FOR_ENCODER = "waveform"
GENERATORS: dict[str, GeneratorType] = {
    "splice": SPLICE,
    "waveform": WAVEFORM,
    "trajectory": TRAJECTORY,
    "formant": FORMANT,
}
