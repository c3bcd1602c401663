import json
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.context.categories import Categories
from steps_py.libs.formant.techniques import LibraryOptions, open_predictor
from steps_py.libs.splice.kernels import choose
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.trajectory.model import fit_trajectories
from steps_py.libs.units.pinyin import count_units, mandarin, parse_pinyin, syllables
from tests.helpers import INPUTS, QUICK, assert_contexts_are_merged, load_json, rows, run
from utils_py.ali.aligned import AlignedCorpus
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs


def coverage(capfd, *words):
    capfd.readouterr()
    run("coverage", "--json", *words)
    return json.loads(capfd.readouterr().out)["categories"]


def test_the_mandarin_tables_and_counts_are_the_papers():
    left, right = (set(own.values()) for own in mandarin().groups)
    assert (len(left), len(right), len(set(mandarin().glottals.values()))) == (8 + 10, 8 + 12, 9)
    assert len(mandarin().glottals) == 37 and mandarin().glottals.keys() == {final for _, final in syllables().values()}
    # The paper has one more syllable, whose Initial has 38 contexts and whose Final 57.
    assert len(syllables()) == 411 and count_units()["plain"][0] + 38 + 57 == 111_625
    assert [round(count_units()[kind][0], -2) for kind in ("glottal", "merged")] == [27_000, 5_300]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nǐhǎo", "ni3 hao3"),
        ("Xi'an", "xi5 an5"),
        ("xian1", "xian1"),
        ("lü4 se0", "lv4 se5"),
        ("jv1zi", "ju1 zi5"),
        ("hello", None),
    ],
)
def test_pinyin_is_read_in_any_spelling(text, expected):
    found = parse_pinyin(text)
    assert (found and " ".join(map("".join, found))) == expected


def test_a_pinyin_dict_gives_a_lang_dir_and_figure_3(tmp_path, monkeypatch, capfd, fails):
    monkeypatch.chdir(tmp_path)
    Path("words").write_text("重庆\n一五\nzi3\n行 xing2\n行 hang2\nhello\nsi4\nwu3\n", "utf-8")
    run("make-pinyin-dict", "--tones", "words", "dict")
    assert rows("dict/lexicon.txt").items() >= {("重庆", "ch ong2 q ing4"), ("一五", "hI i1 hU u3"), ("zi3", "z ii3")}
    assert Path("dict/missing_words.txt").read_text() == "hello\n"
    run("prepare-lang", "dict", "lang")
    lang = Lang.read(Path("lang"))
    assert [lang.topology.min_frames(lang.phones[name]) for name in ("hI_B", "z_B")] == [1, 3]
    assert len(lang.lexicon["行"]) == 2

    run("make-pinyin-dict", "--glottal-stops=false", "words", "dict")
    run("prepare-lang", "dict", "lang")
    Path("data").mkdir()
    for name, text in (("data/utt2spk", "u s"), ("data/text", "u wu3 zi3"), ("target", "wu3 si4")):
        Path(name).write_text(text)
    units = coverage(capfd, "--target-text=target", "--categories", "data", "lang")["units"]
    assert [(own["unseen_types"], own["types"]) for own in units.values()] == [(3, 3), (3, 4), (1, 4)]
    Path("words").write_text("a a1\nb qq\n")
    assert "line 2" in fails("make-pinyin-dict", "words", "dict")


def test_coverage_takes_a_table_a_name_or_the_speech(recipe, capfd, fails):
    shipped = coverage(capfd, "--categories", "arpabet", *INPUTS[:2])
    assert shipped == coverage(capfd, *INPUTS[:2], "--categories")
    for found in (shipped, coverage(capfd, "--categories=derive", f"--ali-dir={INPUTS[2]}", *INPUTS[:2])):
        assert found["constructable"]["with"]["types"] > found["constructable"]["without"]["types"] + 0.03
    run("coverage", "--categories", *INPUTS[:2])
    assert "--ali-dir" in fails("coverage", "--categories=derive", *INPUTS[:2])
    for text, expected in (("both a P B\ncarryover b P", "line 2"), ("left a P", "line 1"), ("both a q x", "none of")):
        Path("table").write_text(text)
        assert expected in fails("coverage", "--categories=table", *INPUTS[:2])


@pytest.mark.parametrize("choice", ["arpabet", "derive"])
def test_trees_ask_only_about_the_categories_of_each_side(recipe, choice):
    run("merge-contexts", f"--categories={choice}", *INPUTS, "merged")
    run("train-tri", *QUICK, "data/train", "merged", INPUTS[2], "model")
    assert_contexts_are_merged("model", "merged")


def test_every_generator_borrows_a_missing_diphone_from_its_group(recipe):
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    categories, counts = (
        Categories(({"B": "lips", "P": "lips"}, {"IY": "front", "IH": "front"})),
        corpus.diphone_counts(),
    )
    missing = next((a, b) for a in "BP" for b in ("IY", "IH") if not counts[a, b])
    phones = sorted(corpus.stats.counts)
    first, second = (own.get(missing) for own in categories.backoff_diphones(counts, phones))
    assert first and second and first[0] == missing[0] and second[1] == missing[1]

    voice = fit_trajectories(corpus, Path("model.npz"), Jobs()).voice("allison")
    assert [voice.diphones[at] for at in voice.sources(missing, categories.backoff_diphones(counts, phones))] == [
        first,
        second,
    ]

    splice = SpliceGenerator.of(corpus, SpliceOptions(), Jobs(), categories)
    chosen = choose(splice.database, np.array([splice.phones[own] for own in missing]), 0, 24, np.random.default_rng(0))
    assert set(splice.database.after[chosen[:, 0, 1]]) == {splice.phones[first[1]]}
    assert set(splice.database.before[chosen[:, 1, 0]]) == {splice.phones[second[0]]}

    predictor = open_predictor(corpus, LibraryOptions(min_examples=1), Jobs(), categories)
    context = (0, *map(predictor.library.tokens.numbers.get, (*missing, "SIL")), 0)
    assert predictor._diphones(context)[0].count == counts[second]


def test_categories_let_a_plan_make_more_triphones(recipe):
    plan = ("synthesise", "--generator=trajectory", "--unseen=1", "--rare=0", "--audio=false")
    run(*plan, *INPUTS, "plain")
    run(*plan, "--categories", *INPUTS, "lent")
    made = lambda name: load_json(f"{name}/synthesis.json")["made"]["unseen"]
    assert made("lent") > 1.2 * made("plain")
