"""The graphs of transcripts and of timed phones, by the paths that they allow."""

import numpy as np

from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.graphs import timed_graph, transcript_graph
from utils_py.model.gmm import GmmSet


def test_a_timed_graph_keeps_its_boundaries(model, hmms, aligner, frames, alignment):
    phones, true_lengths = model.transitions.phone_runs(alignment)
    lengths = true_lengths[::-1].copy()
    forced = aligner.align(timed_graph(hmms, phones.tolist(), lengths), frames, beams=[np.inf])
    assert np.array_equal(model.transitions.phone_runs(forced), (phones, lengths))


def test_too_few_frames_give_no_alignment(lang, hmms, aligner, frames):
    # Five phones of three states each.
    graph = transcript_graph(hmms, ["agent"], lang)
    assert aligner.align(graph, frames[:14]) is None
    assert aligner.align(graph, frames[:15]) is not None


def test_no_words_give_silence(lang, model, hmms, aligner, frames):
    silent = aligner.align(transcript_graph(hmms, [], lang), frames)
    phones, _ = model.transitions.phone_runs(silent)
    assert phones.tolist() == [lang.optional_silence]


def test_a_long_search_keeps_its_path_when_dead_ones_are_cleared(lang, hmms, aligner, frames):
    # Without a beam, this makes about four million tokens.
    graph = transcript_graph(hmms, ["agent", "logged", "off"] * 20, lang)
    repeated = np.tile(frames, (20, 1))
    assert np.array_equal(aligner.align(graph, repeated, beams=[np.inf]), aligner.align(graph, repeated, beams=[40.0]))


def test_a_model_that_cannot_tell_where_it_is_keeps_near_an_even_pace(lang, model, hmms, frames):
    flat = Aligner(model.transitions, GmmSet(model.gmms.pdfs[:1] * model.tree.num_pdfs))
    graph = transcript_graph(hmms, ["agent"] * 400, lang)
    phones, lengths = model.transitions.phone_runs(flat.align(graph, np.tile(frames[:100], (100, 1)), beams=[np.inf]))
    is_speech = phones != lang.optional_silence
    assert is_speech.sum() == 400 * 5
    # Left alone, the cheapest path would spend all its spare frames in one state.
    assert np.abs(np.cumsum(lengths) / 10_000 - np.cumsum(is_speech) / 2000).max() < 0.25
