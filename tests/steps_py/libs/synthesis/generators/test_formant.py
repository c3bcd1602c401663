import numpy as np

from steps_py.libs.formant.techniques import LibraryOptions, open_predictor
from steps_py.libs.synthesis.generators.formant import FormantGenerator, FormantOptions
from tests.helpers import FIXTURE, INPUTS
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


def test_a_converted_voice_has_higher_formants_and_the_same_mean():
    corpus = AlignedCorpus.open(*(FIXTURE / name for name in INPUTS))
    predictor = open_predictor(corpus, LibraryOptions(min_examples=1), Jobs())
    phones = [*predictor.library.tokens.numbers] * 2

    def speak(voice, genders):
        generator = FormantGenerator.of(predictor, FormantOptions(voices=voice), genders)
        return generator.generate("allison", phones, np.full(len(phones), 3), np.random.default_rng(0))

    same = speak("same", {})
    female = speak("female", {})
    # The first argument that `sound` is bound to is the cascade's parameters.
    np.testing.assert_allclose(np.exp(female.sound.args[0] - same.sound.args[0])[:, :3], 1.16, rtol=1e-4)
    change = female.features - same.features
    assert np.linalg.norm(change.mean(axis=0)) < 0.4 * np.linalg.norm(change, axis=1).mean()
    np.testing.assert_array_equal(speak("female", {"allison": "f"}).features, same.features)
