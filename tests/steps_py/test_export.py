"""export --to vosk, judged by Vosk itself, on a chain model that Kaldi's programs train without its scripts."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import kaldialign
import numpy as np
import pytest

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.exporting.word_positions import PlacedModel
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Tuning
from tests.helpers import PLAIN, ROOT, rows, run, snapshot
from utils_py.io.archive import write_object
from utils_py.lang.langdir import Lang
from utils_py.lang.topology import Topology
from utils_py.model.modeldir import GmmHmm

EXPORT = ("export", "--to=vosk", "--lang=data/words", "--feat-config=conf/mfcc.conf")
NETWORK = """
input-node name=input dim=13
component name=norm type=BatchNormComponent dim=39
component-node name=norm component=norm input=Append(Offset(input,-3),input,Offset(input,3))
component name=one type=NaturalGradientAffineComponent input-dim=39 output-dim=256
component-node name=one component=one input=norm
component name=relu type=RectifiedLinearComponent dim=256
component-node name=relu component=relu input=one
component name=two type=NaturalGradientAffineComponent input-dim=256 output-dim={pdfs} param-stddev=0
component-node name=two component=two input=relu
output-node name=output input=two
"""


@pytest.fixture(scope="module")
def trained(unmarked, tmp_path_factory, kaldi_programs):
    """A recipe dir with exp/chain, which has online CMVN and phones without word positions, and with data/words."""
    path = shutil.copytree(unmarked, tmp_path_factory.mktemp("chain") / "recipe")
    kaldi = kaldi_programs
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        run("make-lm", "--unit=word", "--new-words=300", *PLAIN[:2], "data/words")
        write_object(Path("topo"), Topology.for_chain(Lang.read(Path("data/plain")).topology.hmms).write, binary=False)
        kaldi(
            "mkdir exp/chain; gmm-init-mono topo 13 chain.mdl exp/chain/tree; "
            "copy-int-vector 'ark:gunzip -c exp/plain/ali.*.gz|' ark,t:- | sort >ali; cut -d ' ' -f 1 ali >no_words; "
            "ali-to-phones exp/plain/final.mdl ark:ali ark:- | "
            "chain-est-phone-lm --ngram-order=2 --no-prune-ngram-order=1 ark:- lm.fst; "
            "chain-make-den-fst exp/chain/tree chain.mdl lm.fst den.fst normalization.fst; "
            "matrix-sum --binary=false scp:data/train/cmvn.scp exp/chain/global_cmvn.stats; "
            "apply-cmvn-online exp/chain/global_cmvn.stats scp:data/train/feats.scp ark:input.ark; "
            "linear-to-nbest ark:ali ark:no_words '' '' ark:- | "
            "lattice-align-phones --replace-output-symbols=true exp/plain/final.mdl ark:- ark:- | "
            "chain-get-supervision --lattice-input --frame-subsampling-factor=3 exp/chain/tree chain.mdl ark:- ark:- | "
            "nnet3-chain-get-egs --num-frames=60 --left-context=6 --right-context=6 --frame-subsampling-factor=3 "
            "normalization.fst ark:input.ark ark,s,cs:- ark:cegs"
        )
        Path("config").write_text(NETWORK.format(pdfs=kaldi("tree-info exp/chain/tree").split()[1]))
        kaldi(
            "for pass in {1..24}; do nnet3-chain-copy-egs --frame-shift=$((pass % 3)) ark:cegs ark:-; done | "
            "nnet3-chain-shuffle-egs ark:- ark:- | nnet3-chain-merge-egs --minibatch-size=8 ark:- ark:- | "
            "nnet3-chain-train --use-gpu=no --leaky-hmm-coefficient=0.1 "
            "'nnet3-init config - | nnet3-copy --learning-rate=0.003 - - |' den.fst ark:- raw; "
            "nnet3-am-init chain.mdl raw exp/chain/final.mdl; "
            "cd exp/chain; touch online_cmvn cmvn_opts; echo 3 >frame_subsampling_factor"
        )
    return path


@pytest.fixture
def chain(trained, tmp_path, monkeypatch, kaldi_root):
    monkeypatch.setenv("KALDI_ROOT", kaldi_root)
    monkeypatch.chdir(shutil.copytree(trained, tmp_path / "recipe"))


def recognised(model_dir):
    """Vosk's timed words for each training utterance."""
    if not find_spec("vosk"):
        pytest.skip("vosk is not installed")
    command = [sys.executable, "-m", "tests.run_vosk", model_dir, "data/train"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True).stdout)


def word_error_rate(results):
    text = {utterance: line.split() for utterance, line in rows("data/train/text").items()}
    errors = [kaldialign.edit_distance(text[name], [word["word"] for word in results[name]])["total"] for name in text]
    return 100 * sum(errors) / sum(map(len, text.values()))


def aligned_spans():
    """By utterance, the start and the end of each word in the GMM's alignments, in seconds."""
    run("export-ctm", *PLAIN, "ctm")
    lang = Lang.read(Path("data/plain"))
    phones = {}
    for utterance, _, start, length, phone in map(str.split, Path("ctm/phones.ctm").read_text().splitlines()):
        if phone in lang.speech_phones:
            phones.setdefault(utterance, []).append((float(start), float(start) + float(length)))
    spans = {}
    for utterance, line in rows("data/train/text").items():
        ends = np.cumsum([len(lang.lexicon[word][0]) for word in line.split()])
        if ends[-1] == len(phones[utterance]):
            words = np.split(np.array(phones[utterance]), ends[:-1])
            spans[utterance] = [(word[0, 0], word[-1, 1]) for word in words]
    return spans


def test_vosk_recognises_the_words_at_their_times(chain):
    before = snapshot("exp/chain")
    run(*EXPORT, "exp/chain", "vosk")
    assert snapshot("exp/chain") == before
    assert str(Path.cwd()).encode() not in b"".join(file.read_bytes() for file in Path("vosk").rglob("*.*"))
    results = recognised("vosk")
    assert word_error_rate(results) < 10
    text = rows("data/train/text")
    shifts = [
        np.subtract((word["start"], word["end"]), span)
        for utterance, spans in aligned_spans().items()
        if " ".join(word["word"] for word in results[utterance]) == text[utterance]
        for word, span in zip(results[utterance], spans, strict=True)
    ]
    assert len(shifts) > 40 and np.percentile(np.abs(shifts), 90) < 0.08


def test_a_recogniser_gives_its_setting_and_whole_words_for_its_subwords(chain, monkeypatch):
    monkeypatch.setattr("steps_py.libs.exporting.vosk.WORDS_FOR_VOSK", 100)
    run("make-lm", "--unit=word", *PLAIN[:2], "data/spelling")
    shutil.copy("exp/plain/features.json", "exp/chain")
    Path("tuned").mkdir()
    Tuning("word", Setting(1.25, 0.5), Errors.of_characters({"a": ["b"]}, {"a": ["b"]})).write(Path("tuned"))
    run("make-recogniser", "--tuned=tuned", "data/train", "data/spelling", "exp/chain", "exp/recogniser")
    run("export", "--to=vosk", ".", "../vosk")
    assert "--acoustic-scale=0.72\n" in Path("../vosk/conf/model.conf").read_text()
    words = rows("../vosk/graph/words.txt").keys()
    assert len(words - rows("data/plain/words.txt").keys()) == 100
    assert not words & LanguageModel.read(Path("data/spelling")).subwords.keys()
    assert word_error_rate(recognised("../vosk")) < 10


def test_phones_with_their_places_have_the_pdfs_of_the_plain_ones(plain):
    lang = Lang.read(Path("data/plain"))
    gmm = GmmHmm.read(Path("exp/plain"), lang)
    placed = PlacedModel.of(gmm.tree, gmm.transitions, lang)
    rng = np.random.default_rng(0)
    for window in rng.choice(sorted(placed.places), (500, 3)).tolist():
        assert placed.tree.pdf(window, 1) == gmm.tree.pdf([(phone + 4) // 5 for phone in window], 1)
    assert placed.transitions.num_ids == 5 * gmm.transitions.num_ids


def test_a_lang_dirs_own_word_positions_are_kept(recipe):
    lang = Lang.read(Path("data/lang"))
    gmm = GmmHmm.read(Path("exp/tri1_ali"), lang)
    places = PlacedModel.of(gmm.tree, gmm.transitions, lang).places
    assert {str(phone): place for phone, place in places.items()} == rows("data/lang/phones/word_boundary.int")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("rm exp/chain/online_cmvn", "needs each speaker's CMVN statistics, which Vosk has not. Train it with"),
        ("echo --norm-vars=true >exp/chain/cmvn_opts", "sets --norm-vars, which Vosk cannot"),
        ("echo 1 >exp/chain/frame_subsampling_factor", "has an output every 10 ms"),
        ("echo --num-ceps=10 >>conf/mfcc.conf", "gives 10 columns, but the network takes 13"),
        ("cp exp/plain/final.mdl exp/chain", "holds a GMM, but Vosk runs chain models. trisynth train --export vosk"),
        ("rm -r data/words; cp -r data/lm data/words", "is a model of phones"),
        (
            "echo 'input-node name=ivector dim=5' | nnet3-am-copy --nnet-config=- exp/chain/final.mdl{,}",
            "as --extractor",
        ),
    ],
)
def test_what_vosk_cannot_run_is_refused(chain, kaldi_programs, fails, change, cause):
    kaldi_programs(change)
    assert cause in fails(*EXPORT, "exp/chain", "vosk")
    assert not Path("vosk").exists()
