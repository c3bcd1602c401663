"""Decoding scores whose answer is known."""

from pathlib import Path

import numpy as np

from steps_py.libs.decoding.decoder import Decoder
from steps_py.libs.decoding.lm import LanguageModel
from tests.helpers import run

BLANK = 0


def test_ctc_decoding_merges_repeats_and_needs_a_blank_between_equal_phones(recipe):
    run("make-lm", "data/train", "data/lang", "data/lm")
    lm = LanguageModel.read(Path("data/lm"))
    tokens = sorted(lm.lang.speech_phones)
    decoder = Decoder.for_ctc(tokens, lm, bonus=5.5)
    columns = np.arange(len(tokens) + 1)
    rng = np.random.default_rng(0)
    for _ in range(20):
        labels = np.repeat(rng.choice([BLANK, BLANK, 3, 11, 22, 30], 15), rng.integers(1, 5, 15))  # (frames,)
        log_likes = np.where(labels[:, None] == columns, 0.0, -20.0)  # (frames, columns)
        without_repeats = labels[np.diff(labels, prepend=BLANK) != 0]
        expected = [tokens[label - 1] for label in without_repeats if label != BLANK]
        assert decoder.decode(log_likes, acoustic_scale=3) == expected
