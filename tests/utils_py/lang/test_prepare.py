"""prepare-lang, against the lang dir that prepare_lang.sh made."""

from pathlib import Path

from tests.helpers import run
from utils_py.io.fst import fst_arcs, read_fst


def sorted_arcs(path):
    """The labels and costs of an FST's arcs, whatever the numbers of its states."""
    arcs, _ = fst_arcs(read_fst(path))
    return sorted((ilabel, olabel, round(cost, 3)) for _, _, ilabel, olabel, cost in arcs)


def sorted_lines(path):
    return sorted(line.split() for line in path.read_text().splitlines())


def test_prepare_lang_gives_kaldis_files(recipe):
    run("prepare-lang", "data/local/dict", "data/ours")
    kaldi_files = sorted(path for path in Path("data/lang").rglob("*") if path.is_file())
    for kaldi_file in kaldi_files:
        our_file = Path("data/ours") / kaldi_file.relative_to("data/lang")
        read = sorted_arcs if kaldi_file.suffix == ".fst" else sorted_lines
        assert read(kaldi_file) == read(our_file), kaldi_file
    assert len(kaldi_files) > 30


def test_a_dict_dir_for_grammar_decoding_is_refused(recipe, fails):
    Path("data/local/dict/nonterminals.txt").write_text("#nonterm:contacts\n")
    message = fails("prepare-lang", "data/local/dict", "data/new")
    assert "nonterminals.txt" in message and "prepare_lang.sh" in message and not Path("data/new").exists()
