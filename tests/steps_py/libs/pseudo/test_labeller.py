import pickle
from pathlib import Path

import numpy as np

from steps_py.libs.pseudo.labeller import PseudoLabeller, word_counts
from tests.helpers import FIRST, matrices
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import speaker_stats
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm


def test_a_labeller_with_a_graph_can_be_sent_to_a_job_on_another_machine(recipe):
    data = DataDir.read(Path("data/train"))
    lang = Lang.read(Path("data/lang"))
    model = GmmHmm.read(Path("exp/tri1_ali"), lang)
    frames = model.pipeline.apply(matrices("data/train")[FIRST], speaker_stats(data)["allison"])
    labeller = PseudoLabeller(model, lang, word_counts(data, lang), 1.0)
    words, alignment = labeller.label(frames)

    remote_words, remote_alignment = pickle.loads(pickle.dumps(labeller)).label(frames)
    assert remote_words == words
    np.testing.assert_array_equal(remote_alignment, alignment)
