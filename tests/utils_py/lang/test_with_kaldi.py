"""Kaldi's and OpenFst's programs on the FSTs and the topology of our lang dirs."""

import re

import pytest

from tests.helpers import TRAIN, run


@pytest.mark.parametrize("unit", ["word", "phone"])
@pytest.mark.parametrize("word_positions", ["true", "false"])
def test_the_lexicon_and_the_grammar_compose_and_determinise(recipe, kaldi_programs, word_positions, unit):
    run("prepare-lang", f"--position-dependent-phones={word_positions}", "data/local/dict", "lang")
    run("make-lm", f"--unit={unit}", TRAIN, "lang", "lm")
    for name, side in (("L", "output"), ("L_disambig", "output"), ("G", "input")):
        assert re.search(rf"{side} label sorted +y", kaldi_programs(f"fstinfo lm/{name}.fst"))
    # This fails if homophones or prefixes lack their disambiguation symbols.
    kaldi_programs("fstcompose lm/L_disambig.fst lm/G.fst | fstdeterminizestar --max-states=100000 >LG.fst")
    info = kaldi_programs("fstinfo LG.fst")
    assert re.search(r"input deterministic +y", info)
    assert int(re.search(r"# of connected states +(\d+)", info)[1]) > 0


def test_our_lang_dir_gives_the_models_and_alignments_that_kaldis_does(recipe, kaldi_programs):
    run("prepare-lang", "data/local/dict", "ours")
    results = []
    for lang in ("ours", "data/lang"):
        model = kaldi_programs(
            f"gmm-init-mono --binary=false --shared-phones={lang}/phones/sets.int {lang}/topo 3 - /dev/null"
        )
        kaldi_programs.align(TRAIN, lang, "exp/tri1_ali", f"{lang}_ali")
        alignments = kaldi_programs(f"gunzip -c {lang}_ali/ali.1.gz | copy-int-vector ark:- ark,t:-")
        assert len(alignments.splitlines()) == 24
        results.append((model, alignments))
    assert results[0] == results[1]
