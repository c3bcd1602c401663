"""Transition models, against what Kaldi's tools wrote and printed."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import FIXTURE, rows
from tests.utils_py.expected import ALI, EXPECTED, written
from utils_py.ali.alidir import AliDir
from utils_py.io.archive import read_archive, read_object
from utils_py.io.stream import Reader
from utils_py.lang.langdir import Lang
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import Tree


def printed_runs(source, utterance):
    """As ali-to-phones --write-lengths prints them."""
    phones, lengths = source.transitions.phone_runs(source.alignments[utterance])
    return " ; ".join(f"{phone} {length}" for phone, length in zip(phones, lengths, strict=True))


def test_the_pdfs_and_phones_of_alignments():
    source = AliDir.read(ALI)
    ids = dict(read_archive(EXPECTED / "transition_ids.txt", Reader.alignment))
    pdfs = dict(read_archive(EXPECTED / "pdfs.txt", Reader.alignment))
    runs = rows(EXPECTED / "phones_and_lengths.txt")
    assert source.alignments.keys() == ids.keys() == runs.keys()
    for utterance, alignment in source.alignments.items():
        assert np.array_equal(alignment, ids[utterance])
        assert np.array_equal(source.transitions.ids.pdf[alignment], pdfs[utterance])
        assert printed_runs(source, utterance) == runs[utterance].strip()


def test_the_phones_of_alignments_from_several_jobs(libri):
    source = AliDir.read(Path("exp/tri3_ali"))
    expected = {utterance: runs.strip() for utterance, runs in rows("expected/tri3_phones_and_lengths.txt").items()}
    assert {utterance: printed_runs(source, utterance) for utterance in source.alignments} == expected


def test_self_loops_in_either_order():
    source = AliDir.read(ALI)
    model = source.transitions
    for alignment in source.alignments.values():
        starts = np.flatnonzero(~model.ids.is_loop[alignment])
        loops_first = np.concatenate([np.roll(run, -1) for run in np.split(alignment, starts[1:])])
        assert not np.array_equal(loops_first, alignment)
        assert np.array_equal(model.reorder(loops_first), alignment)
        assert np.array_equal(model.phone_runs(loops_first), model.phone_runs(alignment))


def test_transition_ids_mean_what_show_transitions_says():
    model = read_object(ALI / "final.mdl", TransitionModel.read)
    names = Lang.read(FIXTURE / "data/lang").phone_names
    printed = gzip.decompress((EXPECTED / "transitions.txt.gz").read_bytes()).decode()
    ids = model.ids
    checked = 0
    for line in printed.splitlines():
        if heading := re.match(r"Transition-state (\d+): phone = (\S+) hmm-state = (\d+) pdf = (\d+)", line):
            state = heading.groups()
            continue
        number, probability, kind = re.match(r" Transition-id = (\d+) p = (\S+) \[(.*)\]", line).groups()
        n = int(number)
        assert state == (str(ids.state[n] + 1), names[ids.phone[n]], str(ids.hmm_state[n]), str(ids.pdf[n]))
        assert kind == ("self-loop" if ids.is_loop[n] else f"{ids.hmm_state[n]} -> {ids.target[n]}")
        assert np.exp(model.log_probs[n]) == pytest.approx(float(probability), rel=1e-4)
        checked += 1
    assert checked == model.num_ids


def test_a_transition_model_is_written_as_kaldi_wrote_it():
    model = read_object(ALI / "final.mdl", TransitionModel.read)
    assert (ALI / "final.mdl").read_bytes().startswith(written(model.write))


def test_a_tree_gives_the_transition_states_that_kaldi_made_of_it():
    model = read_object(ALI / "final.mdl", TransitionModel.read)
    tree = read_object(ALI / "tree", Tree.read)
    assert TransitionModel.for_tree(model.topology, tree).states == model.states
