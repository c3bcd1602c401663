import gzip
import json
from pathlib import Path

import pytest

from steps_py.libs.decoding.user_arpa import arpa_unigrams
from steps_py.libs.scoring.scores import Tuning
from tests.helpers import PLAIN, error_rate, load_json, rows, run, write_rows
from tests.transcripts import ARPA

WORDS = ("make-lm", "--unit=word")


def write_small_lang():
    """data/small, without every fourth word. small.txt has those, and they are returned."""
    lexicon = rows("data/local/dict/lexicon.txt")
    said = sorted(set(" ".join(rows("data/train/text").values()).split()))
    write_rows("small.txt", {word: lexicon.pop(word) for word in said[::4]})
    Path("data/local/dict/lexiconp.txt").unlink(missing_ok=True)
    write_rows("data/local/dict/lexicon.txt", lexicon)
    run("prepare-lang", "--position-dependent-phones=false", "data/local/dict", "data/small")
    return set(said[::4])


def decoded_words(*options):
    run(*WORDS, *options, "data/train", "data/small", "data/words")
    run("decode", "--lm-weight=4", "data/train", "data/words", PLAIN[2], "exp/decoded")
    return set(" ".join(rows("exp/decoded/text").values()).split())


def test_a_word_that_the_lexicon_lacks_is_spelt_out_or_taken_from_further_words(plain):
    missing = write_small_lang()
    assert not decoded_words("--subwords=false") & missing
    spelt = decoded_words()
    assert spelt - rows("data/small/words.txt").keys() and not any("+" in word for word in spelt)
    assert len(decoded_words("--subwords=false", "--more-words=small.txt") & missing) > 0.8 * len(missing)


def test_new_words_are_the_likeliest_that_the_subwords_spell(plain, fails):
    def listed(count):
        run(*WORDS, f"--new-words={count}", *PLAIN[:2], "data/listed")
        assert not load_json("data/listed/lm.json")["subwords"]
        unigrams = {entry.words[0]: entry.log_probability for entry in arpa_unigrams(Path("data/listed/lm.arpa"))}
        return {word: unigrams[word] for word in unigrams.keys() - rows("data/plain/words.txt").keys()}

    few, many = listed(20), listed(500)
    assert (len(few), len(many)) == (20, 500) and few.items() < many.items()
    assert min(few.values()) >= max(many[word] for word in many.keys() - few.keys())
    assert sum(10**value for value in many.values()) < 1
    assert error_rate(PLAIN[2], "data/listed") < 10
    assert "needs the subwords" in fails("make-lm", "--new-words=5", *PLAIN[:2], "data/phones")


@pytest.mark.parametrize(
    ("options", "order", "subwords"),
    [
        ([], 2, False),
        (["--unit=word"], 3, True),
        (["--unit=word", "--uniform"], 2, False),
        (["--unit=word", "--order=2", "--subwords=false"], 2, False),
    ],
)
def test_the_unit_sets_the_order_and_the_subwords(recipe, options, order, subwords):
    run("make-lm", *options, "data/train", "data/lang", "lm")
    settings = load_json("lm/trisynth.json")["settings"]
    assert (settings["order"], settings["subwords"]) == (order, subwords)
    assert ("ngram 3=" in Path("lm/lm.arpa").read_text()) == (order == 3)
    assert bool(load_json("lm/lm.json")["subwords"]) == subwords


def test_words_with_too_few_letters_get_a_model_without_subwords(recipe, capfd):
    Path("lexicon.txt").write_text("x k a t\ny t a k\n")
    write_rows("data/train/text", dict.fromkeys(rows("data/train/text"), "x y"))
    run("prepare-lang", "lexicon.txt", "lang")
    run(*WORDS, "data/train", "lang", "lm")
    assert "there are no subwords" in capfd.readouterr().err
    assert not load_json("lm/lm.json")["subwords"] and "<unk>" not in Path("lm/lm.arpa").read_text()


def test_kaldi_accepts_a_model_with_subwords_and_word_positions(recipe, kaldi_programs):
    run(*WORDS, "data/train", "data/lang", "words")
    kaldi_programs("fsttablecompose words/L_disambig.fst words/G.fst composed.fst")
    kaldi_programs("fstdeterminizestar --use-log=true composed.fst LG.fst")
    lexicon = [line.split() for line in Path("words/phones/align_lexicon.txt").read_text().splitlines()]
    marks = {line[0]: "".join(phone[-1] for phone in line[2:]) for line in lexicon}
    assert [marks[name] for name in ("t+", "+t+", "+t", "[t]")] == ["B", "I", "E", "S"]


def test_kaldis_lattices_are_tuned_and_joined_too(plain, kaldi):
    run(*WORDS, *PLAIN[:2], "data/words")
    assert error_rate(PLAIN[2], "data/words", "--engine=kaldi", data="data/few") < 10
    lengths = []
    for penalty in (-50, 50):
        run(
            "decode",
            "--engine=kaldi",
            "--lm-weight=25",
            f"--penalty={penalty}",
            "data/train",
            "data/lm",
            PLAIN[2],
            "out",
        )
        lengths.append(len(Path("out/text").read_text()))
    assert lengths[0] > lengths[1]


def test_a_users_arpa_file_in_another_case_is_decoded_with(plain, capfd):
    run(*WORDS, "--subwords=false", *PLAIN[:2], "data/counted")
    shouted = Path("data/counted/lm.arpa").read_text().replace("agent", "AGENT").replace("please", "bitte")
    Path("mine.arpa.gz").write_bytes(gzip.compress(shouted.replace("\n", "\r\n").encode()))
    run("make-lm", "--unit=word", "--arpa=mine.arpa.gz", "--subwords", *PLAIN[:2], "data/mine")
    assert "left out 1 words that the lexicon lacks (bitte)" in capfd.readouterr().err
    assert "<s> agent" in Path("data/mine/lm.arpa").read_text()
    assert error_rate(PLAIN[2], "data/mine", data="data/few") < 25


@pytest.mark.parametrize(
    ("arpa", "message"),
    [
        ("mmap lm binary", "has no line \\data\\"),
        (ARPA[: ARPA.index("-0.4 a B")], "fewer n-grams than its header says"),
        (ARPA.replace("-0.2 <s> a", "-0,2 <s> a"), "line 15 is"),
        (ARPA.replace("</s>", "c"), "lacks <s>, </s>"),
        (f"iARPA\n\n{ARPA}", "convert it with IRSTLM's compile-lm"),
    ],
)
def test_a_bad_arpa_file_is_refused(plain, fails, arpa, message):
    Path("bad.arpa").write_text(arpa.replace(" a", " agent"))
    assert message in fails("make-lm", "--unit=word", "--arpa=bad.arpa", *PLAIN[:2], "data/out")


def test_an_arpa_file_is_read_as_kaldi_reads_it(recipe):
    """It has a remark in its header, fewer n-grams than it says, odd spaces in words, and no trigram that is left."""
    unigrams = ["-99 <s> -0.3", "-0.5 </s>", "-0.5 agent -0.3", "-0.5 oui\xa0! -0.3", "-2 \u3000"]
    header = ["\\data\\", "made by hand", "ngram 1=9", "ngram 2=1", "ngram 3=1", "\\1-grams:"]
    longer = ["\\2-grams:", "-0.2 <s> agent -0.3", "\\3-grams:", "-0.1 <s> agent oui\xa0!", "\\end\\", ""]
    Path("mine.arpa").write_text("\n".join(header + unigrams + longer), "utf-8")
    run(*WORDS, "--subwords=false", "--arpa=mine.arpa", "data/train", "data/lang", "lm")
    assert Path("lm/lm.arpa").read_text().endswith("agent\t-0.300000\n\n\\2-grams:\n-0.200000\t<s> agent\n\n\\end\\\n")


def test_a_penalty_removes_words(plain):
    lengths = []
    for penalty in (-3, 0, 3):
        run("decode", f"--penalty={penalty}", "data/few", "data/lm", PLAIN[2], "out")
        lengths.append(len(Path("out/text").read_text().split()))
    assert lengths[0] > lengths[1] > lengths[2]


def test_a_small_dev_set_is_decoded_at_five_speeds_for_phones_alone(plain):
    run("tune", "data/few", "data/lm", PLAIN[2], "out")
    tuning = Tuning.read(Path("out"))
    assert tuning.steadied.speed_copies == 5
    for utterance, (length, *_) in tuning.dev.by_utterance.items():
        assert tuning.steadied.by_utterance[utterance][0] == 5 * length

    version_1 = load_json("out/tuning.json") | {"version": 1, "hearings": 5}
    del version_1["speed_copies"], version_1["penalty"]
    Path("out/tuning.json").write_text(json.dumps(version_1))
    assert Tuning.read(Path("out")) == tuning

    run(*WORDS, "--uniform", *PLAIN[:2], "data/words")
    run("tune", "data/few", "data/words", PLAIN[2], "words")
    assert Tuning.read(Path("words")).steadied is None
