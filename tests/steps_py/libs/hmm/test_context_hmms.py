"""Finding the HMMs of phones in context."""

import numpy as np

from steps_py.libs.hmm.context_hmms import convert_alignment


def test_converting_an_alignment_to_its_own_model_changes_nothing(model, hmms, alignment):
    assert np.array_equal(convert_alignment(alignment, model.transitions, hmms), alignment)
