"""The costs ahead, for frames whose phone is known."""

import numpy as np

from steps_py.libs.decoding.look_ahead import PhoneLoop, costs_ahead
from tests.helpers import FIXTURE
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm


def test_a_pdf_costs_the_frames_that_it_needs_to_reach_the_one_that_is_heard():
    lang = Lang.read(FIXTURE / "data/lang")
    model = GmmHmm.read(FIXTURE / "exp/tri1_ali", lang)
    phone = lang.phones["AH_I"]
    first, middle, last = ([row[2] for row in model.transitions.states if row[:2] == (phone, n)] for n in range(3))
    scores = np.full((8, model.tree.num_pdfs), -10, np.float32)
    scores[:, last[0]] = 0
    ahead = costs_ahead(PhoneLoop.of(model.transitions), scores)
    assert ahead[0, [first[0], middle[0], last[0]]].tolist() == [10, 0, 0]
    # From the start of another phone: two more of its states, the cost of a phone, and up to two states of this one.
    assert 23 < ahead[0].max() <= 43
    assert not ahead[-1].any()
