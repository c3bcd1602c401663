"""The graphs of transcripts and of timed phones, by the paths that they allow."""

import numpy as np

from steps_py.libs.hmm.graphs import timed_graph, transcript_graph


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
