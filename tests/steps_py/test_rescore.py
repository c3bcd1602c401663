from pathlib import Path

import pytest

from tests.helpers import FIRST, INPUTS, rows, run, write_rows


def test_rescoring_prefers_what_was_said(recipe):
    # Each list has the next utterance's words first, and the right ones second.
    right = rows("data/train/text")
    wrong = dict(zip(right, [*list(right.values())[1:], right[FIRST]], strict=True))
    write_rows("lists", {f"{name}-1": wrong[name] for name in right} | {f"{name}-2": right[name] for name in right})
    for options in (["--technique=pentaphone"], ["--duration=exponential", "--compensate=false", "--adaptation=0"]):
        run("rescore", *options, *INPUTS, "data/train", "lists", "out")
        assert rows("out/text") == right

    # With enough weight, the recogniser's costs decide. Here they are the ranks.
    write_rows("costs", {key: key[-1] for key in rows("lists")})
    run("rescore", "--costs=costs", "--weight=1e10", *INPUTS, "data/train", "lists", "out")
    assert rows("out/text") == wrong


def test_a_spelt_word_is_pronounced_from_its_letters(recipe, capfd):
    lists = {f"{FIRST}-1": "agent please", f"{FIRST}-2": "agent 42 off", f"{FIRST}-3": "agent loged off"}
    write_rows("lists", lists)
    run("rescore", *INPUTS, "data/train", "lists", "out")
    assert rows("out/text") == dict.fromkeys(rows("data/train/text"), "") | {FIRST: "agent loged off"}
    assert "pronounced from their letters" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"), [(f"{FIRST} the", "<rank>"), (f"{FIRST}-1 xyzzy", "xyzzy"), ("nobody-1 the", "decoded")]
)
def test_a_bad_list_is_explained(recipe, fails, line, message):
    Path("bad").write_text(line)
    assert message in fails("rescore", *INPUTS, "data/train", "bad", "out")
