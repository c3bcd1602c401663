"""augment-chain, judged by Kaldi's programs and, where they are at hand, by its chain scripts."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import FIRST, edit, error_rate, matrices, mean_correlation, rows, run, snapshot, write_rows
from utils_py.ali.alidir import AliDir
from utils_py.ali.lattices import read_lattices

INPUTS = ("data/train", "data/hires", "data/lang", "exp/tri1_ali")
OUTPUTS = ("lores", "hires", "lats")
TINY_CHAIN = ("--updates=120", "--hidden-dim=64", "--layers=2", "--leaves=150")


@pytest.fixture
def hires(recipe):
    run("make-feats", "--like=data/train", "--hires=true", "data/train", "data/hires")


def make_lattices(kaldi_programs, options=""):
    """exp/lats, with lattices of the transcripts and no alignments."""
    kaldi_programs.align("data/train", "data/lang", "exp/tri1_ali", "exp/lats")
    kaldi_programs(
        f"compile-train-graphs --read-disambig-syms=data/lang/phones/disambig.int --transition-scale=1 "
        "--self-loop-scale=0.1 exp/lats/tree exp/lats/final.mdl data/lang/L.fst ark:text.int ark:- | "
        f"gmm-latgen-faster --beam=20 --lattice-beam=8 --word-determinize=false {options} exp/lats/final.mdl "
        "ark:- ark:input.ark ark:- | gzip >exp/lats/lat.1.gz; rm exp/lats/ali.1.gz"
    )


@pytest.mark.parametrize("audio", ["true", "false"])
def test_both_feature_sets_have_the_same_speech(hires, kaldi_programs, audio):
    run("augment-chain", "--dose=1", f"--audio={audio}", *INPUTS, *OUTPUTS)
    run("validate", "--no-wav", "lores")
    run("validate", "--no-wav", "hires")
    assert rows("lores/utt2spk") == rows("hires/utt2spk")
    assert rows("lores/units.tsv") == rows("hires/units.tsv") and len(rows("hires/units.tsv")) > 2
    assert rows("lores/utt2num_frames") == rows("hires/utt2num_frames")
    assert AliDir.read(Path("lats")).alignments.keys() == rows("hires/utt2spk").keys()
    lores, wide = matrices("lores", "syn"), matrices("hires", "syn")
    assert {matrix.shape[1] for matrix in lores.values()} == {13}
    assert mean_correlation(*({name: m[:, 1:6] for name, m in features.items()} for features in (lores, wide))) > 0.9
    assert kaldi_programs.accumulate("lores", "lats") > kaldi_programs.accumulate("data/train", "exp/tri1_ali") - 15
    for data in ("lores", "hires"):
        computed = kaldi_programs.matrices(
            f"compute-cmvn-stats --spk2utt=ark:{data}/spk2utt scp:{data}/feats.scp ark:-"
        )
        stored = kaldi_programs.matrices(f"copy-matrix scp:{data}/cmvn.scp ark:-")
        for speaker, stats in computed.items():
            np.testing.assert_allclose(stored[speaker], stats, rtol=1e-3)


@pytest.mark.parametrize("options", ["", "--determinize-lattice=false"])
@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_the_best_path_of_a_lattice_is_kaldis(recipe, kaldi_programs, options, form):
    make_lattices(kaldi_programs, options)
    compact = str(not options).lower()
    kaldi_programs(f"lattice-copy --write-compact={compact} 'ark:gunzip -c exp/lats/lat.1.gz|' {form}:copy")
    kaldi_programs("gzip <copy >exp/lats/lat.1.gz; cp -r exp/lats exp/best")
    kaldi_programs("lattice-best-path --acoustic-scale=0.1 ark:copy ark:/dev/null ark:- | gzip >exp/best/ali.1.gz")
    ours, theirs = (AliDir.read(Path(name)).alignments for name in ("exp/lats", "exp/best"))
    assert len(ours) == len(theirs) == 24
    assert np.concatenate([ours[name] == theirs[name] for name in theirs]).mean() > 0.995


def test_real_speech_keeps_its_lattices_and_kaldi_reads_the_new_ones(hires, kaldi_programs):
    make_lattices(kaldi_programs)
    run("augment-chain", "--dose=1", *INPUTS[:3], "exp/lats", *OUTPUTS)
    written = read_lattices([Path("lats/lat.1.gz")])
    for utterance, lattice in read_lattices([Path("exp/lats/lat.1.gz")]).items():
        assert written[utterance].content == lattice.content
    log = kaldi_programs(
        "gunzip -c lats/lat.1.gz | "
        "lattice-align-phones --replace-output-symbols=true lats/final.mdl ark:- ark:aligned 2>&1"
    )
    assert f"aligned {len(rows('hires/text'))} lattices; 0 had errors" in log
    best = kaldi_programs("lattice-best-path --acoustic-scale=0.1 ark:aligned ark:/dev/null ark,t:-")
    alignments = AliDir.read(Path("lats")).alignments
    synthetic = [line.split() for line in best.splitlines() if line.startswith("syn")]
    assert synthetic
    assert all(alignments[name].tolist() == list(map(int, ids)) for name, *ids in synthetic)

    run("subset", "--synthetic-share=0.1", "--ali=lats", "--lats=lats", "--out-ali=few_lats", "hires", "few")
    assert read_lattices([Path("few_lats/lat.1.gz")]).keys() == rows("few/text").keys() < written.keys()


def test_an_utterance_of_one_dir_alone_is_counted(hires):
    for table in ("utt2spk", "text", "feats.scp"):
        write_rows(f"data/train/{table}", {k: v for k, v in rows(f"data/train/{table}").items() if k != FIRST})
    run("augment-chain", "--dose=0.3", *INPUTS, *OUTPUTS)
    assert rows("hires/skipped.txt") == {FIRST: "no line in data/train"}
    assert FIRST not in rows("hires/text")
    assert rows("hires/text") == rows("lores/text")


def test_dirs_that_do_not_belong_together_are_refused(hires, fails):
    assert "low-resolution dir first" in fails("augment-chain", "data/hires", "data/train", *INPUTS[2:], *OUTPUTS)
    edit("data/hires/utt2spk", f"{FIRST} allison", f"{FIRST} aaron")
    assert "has another speaker" in fails("augment-chain", *INPUTS, *OUTPUTS)
    assert not any(Path(name).exists() for name in OUTPUTS)


def test_only_kaldi_trains_a_chain_model(recipe, fails):
    assert "need Kaldi" in fails("train-chain", "--engine=embedded", "data/train", *INPUTS[2:], "model")


def test_kaldis_scripts_change_nothing_that_matters(hires, kaldi):
    run("augment-chain", "--dose=1", *INPUTS, *OUTPUTS)
    for data in ("lores", "hires"):
        before = snapshot(data)
        kaldi(f"utils/fix_data_dir.sh {data}; utils/validate_data_dir.sh {data}")
        assert before.items() <= snapshot(data).items()


def test_a_chain_model_trains_in_phases_and_decodes(plain, kaldi, capfd):
    run("augment", "--dose=6", "--audio=false", "--out-ali=ali", "data/train", "data/plain", "exp/plain", "aug")
    run("train-chain", *TINY_CHAIN, "--specaugment=true", "--online-cmvn=true", "aug", "data/plain", "ali", "chain")
    assert "Kaldi dropped 0 of" in capfd.readouterr().err
    training_logs = [path.read_text() for path in Path("chain/log").glob("train.*.1.log")]
    frames = sum(int(re.search(r"for 'output' is \S+ over (\d+) frames", log)[1]) for log in training_logs)
    assert 3 * frames == pytest.approx(120 * 2016, rel=0.15)
    assert error_rate("chain", "data/lm", "--engine=kaldi") < 60
    assert Path("chain/online_cmvn").is_file() and Path("chain/global_cmvn.stats").is_file()


def test_train_chain_stops_if_kaldi_drops_examples(plain, kaldi, fails, monkeypatch):
    monkeypatch.setattr("steps_py.libs.engine.kaldi.chain._CHUNK_WIDTHS", (150,))
    error = fails("train-chain", *TINY_CHAIN, "data/train", "data/plain", "exp/plain", "chain")
    assert re.search(r"Kaldi dropped \d+ of \d+ examples .* shorter than every chunk.* name them", error)
    assert not Path("chain/final.mdl").exists()
