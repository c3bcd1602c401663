"""check_egs.sh, on the logs that Kaldi's programs write when they make chain examples."""

import re
from pathlib import Path

import pytest

import steps_py
from tests.helpers import FIRST, matrices
from utils_py.io.archive import write_object
from utils_py.lang.langdir import Lang
from utils_py.lang.topology import Topology

SCRIPT = Path(steps_py.__file__).with_name("check_egs.sh")
GMM = "exp/tri1_ali/final.mdl"


@pytest.fixture
def check(recipe, kaldi_programs):
    """Makes examples, and returns the script's status and its line. `lattices` and `counted` filter text archives."""
    write_object(Path("topo"), Topology.for_chain(Lang.read(Path("data/lang")).topology.hmms).write, binary=False)
    Path("egs/log").mkdir(parents=True)
    kaldi_programs(
        "gmm-init-mono topo 13 chain.mdl tree; touch egs/valid_uttlist; "
        "copy-int-vector 'ark:gunzip -c exp/tri1_ali/ali.*.gz|' ark,t:ali.txt; cut -d ' ' -f 1 ali.txt >no_words.txt"
    )

    def make_and_check(lattices="cat", counted="cat", width=30, subsampling=3, options=""):
        kaldi_programs(
            f"{counted} <ali.txt | ali-to-phones {GMM} ark:- ark:- | "
            "chain-est-phone-lm --ngram-order=2 --no-prune-ngram-order=1 ark:- lm.fst; "
            "chain-make-den-fst tree chain.mdl lm.fst den.fst normalization.fst; "
            "awk 'FILENAME == ARGV[1] { skip[$1]; next } !($1 in skip)' egs/valid_uttlist data/train/feats.scp >scp; "
            f"({lattices} <ali.txt | linear-to-nbest ark:- ark:no_words.txt '' '' ark:- | "
            f"lattice-align-phones --replace-output-symbols=true {GMM} ark:- ark:- | "
            f"chain-get-supervision --lattice-input --frame-subsampling-factor={subsampling} "
            "tree chain.mdl ark:- ark:- | "
            f"nnet3-chain-get-egs --num-frames={width} --frame-subsampling-factor=3 {options} "
            "scp:scp ark,s,cs:- ark:cegs || true) 2>egs/log/get_egs.1.log; "
            "nnet3-chain-normalize-egs normalization.fst ark:cegs ark:/dev/null 2>egs/log/shuffle.1.log || true"
        )
        *lines, status = kaldi_programs(f"{SCRIPT} data/train egs && echo 0 || echo $?").splitlines()
        (line,) = lines
        return int(status), line

    return make_and_check


def dropped_percent(line):
    return float(re.search(r"\((\S+)%\)", line)[1])


def test_clean_examples_pass_and_held_out_speech_is_not_counted_as_dropped(check):
    Path("egs/valid_uttlist").write_text(f"{FIRST}\n")
    status, line = check()
    assert status == 0
    assert re.fullmatch(r"Kaldi dropped 0 of 1\d\d examples \(0.00%\)\.", line)


def test_examples_that_the_denominator_rejects_stop_the_run(check):
    status, line = check(counted="head -n 20")
    kept, rejected = re.search(r"to (\d+) egs; had errors on (\d+)", Path("egs/log/shuffle.1.log").read_text()).groups()
    assert status == 1
    assert f"dropped {rejected} of {int(kept) + int(rejected)} examples" in line
    assert f"that the denominator graph lacks: {rejected}. Build the tree" in line
    assert "Utterances" not in line


def test_an_utterance_without_a_lattice_counts_by_its_length(check):
    frames = {name: len(features) for name, features in matrices("data/train").items()}
    longest = max(frames, key=frames.get)
    status, line = check(lattices=f"grep -v '^{longest} '")
    assert status == 1
    assert "no usable lattice: 1." in line
    assert dropped_percent(line) == pytest.approx(100 * frames[longest] / sum(frames.values()), abs=0.5)


def test_utterances_shorter_than_a_chunk_stop_the_run(check):
    short = [len(features) for features in matrices("data/train").values() if len(features) < 150]
    status, line = check(width=150)
    assert status == 1
    assert f"dropped {len(short)} of" in line
    assert f"down to {min(short)} frames: {len(short)}. Add a width" in line


def test_utterances_without_ivectors_stop_the_run(check, kaldi_programs):
    kaldi_programs("head -n 21 data/train/feats.scp >ivectors.scp")
    status, line = check(options="--online-ivectors=scp:ivectors.scp --online-ivector-period=1")
    assert status == 1
    assert "no i-vectors of their length: 3." in line


def test_lattices_of_other_features_stop_the_run(check):
    lengthen_first = "awk 'NR == 1 { for (i = 2; i <= NF; i++) more = more \" \" $i; $0 = $0 more } 1'"
    status, line = check(lattices=lengthen_first)
    assert status == 1
    assert "differ in length: 1." in line


def test_logs_that_show_no_examples_do_not_pass(check):
    status, line = check(subsampling=30)
    assert status == 1
    assert "shows no examples" in line
