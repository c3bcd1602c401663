"""Our readers, writers and features against what Kaldi's own tools wrote and printed."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import FIRST, FIXTURE, rows, run
from utils_py.ali.alidir import AliDir
from utils_py.data.audio import read_audio
from utils_py.data.datadir import DataDir, split_speakers
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import cmvn_stats, load_features, speaker_stats
from utils_py.io.archive import encode_array, read_archive, read_object
from utils_py.io.fst import fst_arcs, read_fst
from utils_py.io.stream import Reader, Writer
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import DiagGmm
from utils_py.model.modeldir import GmmHmm, read_mdl
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import Tree

EXPECTED = FIXTURE / "expected"
ALI = FIXTURE / "exp/tri1_ali"


def only_matrix(path):
    ((_, matrix),) = read_archive(path, Reader.matrix)
    return matrix


def written(write, binary=True):
    writer = Writer(binary)
    write(writer)
    return writer.getvalue()


def printed_runs(source, utterance):
    runs = zip(*source.transitions.phone_runs(source.alignments[utterance]), strict=True)
    return " ; ".join(f"{phone} {length}" for phone, length in runs)


@pytest.mark.parametrize("form", ["CM", "CM2", "CM3", "float"])
def test_matrix_formats(form):
    text = only_matrix(EXPECTED / ("mfcc.txt" if form == "float" else f"mfcc_{form}.txt"))
    np.testing.assert_allclose(only_matrix(EXPECTED / f"mfcc_{form}.ark"), text, atol=5e-5)
    ours = FIRST.encode() + b" " + encode_array(only_matrix(EXPECTED / "mfcc_float.ark"), form)
    assert ours == (EXPECTED / f"mfcc_{form}.ark").read_bytes()


@pytest.mark.parametrize(
    ("config", "name"),
    [
        (FeatureConfig.read(FIXTURE / "conf/mfcc.conf"), "mfcc_float.ark"),
        (FeatureConfig.default("fbank", {"dither": 0.0, "num-mel-bins": 26, "frame-shift": 5.0}), "fbank26_5ms.ark"),
    ],
)
def test_features(config, name):
    samples = read_audio(str(EXPECTED / "first.wav"), "test").mono(16000)
    features = compute_features(samples, config, np.random.default_rng(0))
    np.testing.assert_allclose(features, only_matrix(EXPECTED / name), atol=5e-3)


def test_cmvn_deltas_and_ubm_likelihoods():
    data = DataDir.read(FIXTURE / "data/train")
    stats = speaker_stats(data)["allison"]
    np.testing.assert_allclose(cmvn_stats(load_features(data, u) for u in data.utterances), stats, rtol=1e-4)
    features = Pipeline.read(ALI).apply(load_features(data, FIRST), stats)
    np.testing.assert_allclose(features, only_matrix(EXPECTED / "cmvn_deltas.ark"), atol=1e-4)
    ubm = read_object(FIXTURE / "exp/ubm/final.dubm", DiagGmm.read)
    ((_, likes),) = read_archive(EXPECTED / "ubm_frame_likes.txt", Reader.vector)
    np.testing.assert_allclose(ubm.log_likes(features), likes, rtol=1e-5)
    text = read_object(EXPECTED / "final.dubm.txt", DiagGmm.read)
    np.testing.assert_allclose(text.log_likes(features), likes, rtol=1e-5)


def test_alignments():
    source = AliDir.read(ALI)
    ids, pdfs = (dict(read_archive(EXPECTED / name, Reader.alignment)) for name in ("transition_ids.txt", "pdfs.txt"))
    runs = rows(EXPECTED / "phones_and_lengths.txt")
    assert source.alignments.keys() == ids.keys() == runs.keys()
    for utterance, alignment in source.alignments.items():
        assert np.array_equal(alignment, ids[utterance])
        assert np.array_equal(source.transitions.ids.pdf[alignment], pdfs[utterance])
        assert printed_runs(source, utterance) == runs[utterance].strip()


def test_self_loops_in_either_order():
    source = AliDir.read(ALI)
    model = source.transitions
    for alignment in source.alignments.values():
        starts = np.flatnonzero(~model.ids.is_loop[alignment])
        plain = np.concatenate([np.roll(run, -1) for run in np.split(alignment, starts[1:])])
        assert not np.array_equal(plain, alignment)
        assert np.array_equal(model.reorder(plain), alignment)
        assert np.array_equal(model.phone_runs(plain), model.phone_runs(alignment))


def test_transitions():
    model, names = read_object(ALI / "final.mdl", TransitionModel.read), Lang.read(FIXTURE / "data/lang").phone_names
    ids, checked = model.ids, 0
    for line in gzip.decompress((EXPECTED / "transitions.txt.gz").read_bytes()).decode().splitlines():
        if state := re.match(r"Transition-state (\d+): phone = (\S+) hmm-state = (\d+) pdf = (\d+)", line):
            current = state.groups()
            continue
        number, chance, kind = re.match(r" Transition-id = (\d+) p = (\S+) \[(.*)\]", line).groups()
        n = int(number)
        assert current == (str(ids.state[n] + 1), names[ids.phone[n]], str(ids.hmm_state[n]), str(ids.pdf[n]))
        assert kind == ("self-loop" if ids.is_loop[n] else f"{ids.hmm_state[n]} -> {ids.target[n]}")
        assert np.exp(model.log_probs[n]) == pytest.approx(float(chance), rel=1e-4)
        checked += 1
    assert checked == model.num_ids


def test_tree_and_transition_model_are_written_as_kaldi_wrote_them():
    tree = read_object(ALI / "tree", Tree.read)
    assert tree == read_object(EXPECTED / "tree.txt", Tree.read)
    assert written(tree.write) == (ALI / "tree").read_bytes()
    assert written(tree.write, binary=False).split() == (EXPECTED / "tree.txt").read_bytes().split()
    model = read_object(ALI / "final.mdl", TransitionModel.read)
    assert (ALI / "final.mdl").read_bytes().startswith(written(model.write))
    assert TransitionModel.for_tree(model.topology, tree).states == model.states


def test_text_model(outside):
    model = GmmHmm.read(ALI, Lang.read(FIXTURE / "data/lang"))
    path = outside / "kaldi/prompts/expected/final.mdl.txt.gz"
    transitions, gmms = read_object(path, read_mdl)
    assert transitions.states == model.transitions.states
    np.testing.assert_allclose(gmms.coefficients, model.gmms.coefficients, rtol=1e-4, atol=1e-5)
    ours, theirs = written(model.write_mdl, binary=False).split(), gzip.decompress(path.read_bytes()).split()
    for mine, kaldis in zip(ours, theirs, strict=True):
        assert mine == kaldis or abs(float(mine) - float(kaldis)) <= 1e-4 * abs(float(kaldis))


def test_sat_features_phones_and_split(libri):
    data, source = DataDir.read(Path("data/train")), AliDir.read(Path("exp/tri3_ali"))
    utterance = data.utterances[0]
    speaker = data.utt2spk[utterance]
    pipeline = Pipeline.read(source.path)
    features = pipeline.apply(load_features(data, utterance), speaker_stats(data)[speaker], source.transforms[speaker])
    np.testing.assert_allclose(features, only_matrix(Path("expected/tri3_fmllr_feats.ark")), atol=1e-3)
    runs = rows("expected/tri3_phones_and_lengths.txt")
    assert {utt: printed_runs(source, utt) for utt in source.alignments} == {u: r.strip() for u, r in runs.items()}
    for job, speakers in enumerate(split_speakers(data.spk2utt, 4), 1):
        assert speakers == [key for key, _ in read_archive(source.path / f"trans.{job}", Reader.matrix)]


def test_prepare_lang_gives_kaldis_files(recipe):
    run("prepare-lang", "data/local/dict", "data/ours")
    theirs = sorted(path for path in Path("data/lang").rglob("*") if path.is_file())
    for path in theirs:
        ours = Path("data/ours") / path.relative_to("data/lang")
        if path.suffix == ".fst":
            arcs = [sorted((a[2], a[3], round(a[4], 3)) for a in fst_arcs(read_fst(p))[0]) for p in (path, ours)]
            assert arcs[0] == arcs[1], path
        else:
            lines = [[line.split() for line in p.read_text().splitlines()] for p in (path, ours)]
            assert sorted(lines[0]) == sorted(lines[1]), path
    assert len(theirs) > 30
