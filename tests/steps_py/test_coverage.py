import json
from pathlib import Path

import pytest

from tests.helpers import INPUTS, load_json, run
from utils_py.io.spreadsheet import read_rows

DATA, LANG, ALI_DIR = INPUTS


@pytest.mark.parametrize(
    "options", ["--dose=1", "--generator=trajectory", "--unseen=0 --rare=2", "--plan=quinphones --rare=0"]
)
def test_what_was_lacking_less_what_was_made_is_what_coverage_finds_afterwards(in_made, tmp_path, capfd, options):
    rare = [option for option in options.split() if option.startswith("--rare")]

    def coverage(data, ali_dir):
        capfd.readouterr()
        run("coverage", "--json", *rare, f"--ali-dir={ali_dir}", data, LANG)
        return json.loads(capfd.readouterr().out)

    # A text plan tops up a dir that has synthetic speech already.
    source = ("data/aug", "exp/aug_ali") if options == "--dose=1" else (DATA, ALI_DIR)
    out, out_ali = tmp_path / "aug", tmp_path / "ali"
    run("augment", *options.split(), "--audio=false", f"--out-ali={out_ali}", source[0], LANG, source[1], out)
    before, after, summary = coverage(*source), coverage(out, out_ali), load_json(out / "synthesis.json")

    for name in ("unseen", "rare"):
        assert summary["before"][name] == before[name]
        assert before[name] - summary["made"][name] == after[name] == summary["remaining"][name]
    assert after["unseen"] < before["unseen"]
    assert all(after[name] == before[name] for name in ("in_corpus", "wanted", "seen"))
    assert after["seen"] + after["synthetic"] + after["unseen"] == after["wanted"]
    _heading, *table = read_rows(out / "triphones.tsv")
    still_unseen = [reason for *_, real, _, made, reason, _ in table if real == made == "0"]
    assert len(still_unseen) == after["unseen"] and all(still_unseen)


def category_coverage(capfd, *arguments):
    capfd.readouterr()
    run("coverage", "--json", *arguments)
    return json.loads(capfd.readouterr().out)["categories"]


def test_categories_come_from_a_name_from_the_phone_set_or_from_the_speech(recipe, capfd):
    shipped = category_coverage(capfd, "--categories", "arpabet", DATA, LANG)
    assert shipped == category_coverage(capfd, DATA, LANG, "--categories")
    derived = category_coverage(capfd, "--categories=derive", f"--ali-dir={ALI_DIR}", DATA, LANG)
    for coverage in (shipped, derived):
        constructable = coverage["constructable"]
        assert constructable["with"]["types"] > constructable["without"]["types"] + 0.03


def test_only_derived_categories_need_alignments(recipe, fails):
    run("coverage", "--categories", DATA, LANG)
    assert "--ali-dir" in fails("coverage", "--categories=derive", DATA, LANG)


@pytest.mark.parametrize(
    ("table", "message"),
    [("both a P B\ncarryover b P", "line 2"), ("left a P", "line 1"), ("both a q x", "none of")],
)
def test_a_bad_table_of_categories_is_refused(recipe, fails, table, message):
    Path("table").write_text(table)
    assert message in fails("coverage", "--categories=table", DATA, LANG)


def test_mandarin_is_counted_in_the_three_unit_sets_of_figure_3(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("words").write_text("重庆\n一五\nzi3\nsi4\nwu3\n", "utf-8")
    run("make-pinyin-dict", "--glottal-stops=false", "words", "dict")
    run("prepare-lang", "dict", "lang")
    Path("data").mkdir()
    Path("data/utt2spk").write_text("u s")
    Path("data/text").write_text("u wu3 zi3")
    Path("target").write_text("wu3 si4")

    units = category_coverage(capfd, "--target-text=target", "--categories", "data", "lang")["units"]
    assert [(counts["unseen_types"], counts["types"]) for counts in units.values()] == [(3, 3), (3, 4), (1, 4)]
