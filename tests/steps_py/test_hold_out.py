import pytest

from tests.helpers import FIRST, TRAIN, deal_to, rows, run, write_rows


@pytest.mark.parametrize(("speakers", "apart"), [("abcdefgh", True), ("ab", False)])
def test_a_dev_set_is_held_out_by_speaker_where_that_can_be_done(recipe, speakers, apart):
    deal_to(speakers)
    run("hold-out", "data/train", "data/in", "data/out")
    kept, held = (rows(f"data/{name}/utt2spk") for name in ("in", "out"))
    assert kept | held == rows(TRAIN / "utt2spk") and len(kept) + len(held) == 24 and 2 <= len(held) <= 8
    assert set(kept.values()).isdisjoint(held.values()) == apart
    run("validate", "--read-feats", "data/out")


def test_nothing_made_from_dev_speech_stays_in_training(recipe, fails):
    run("perturb-speed", "data/train", "data/speed")
    run("hold-out", "data/speed", "data/in", "data/out")
    assert set(rows("data/in/utt2uniq").values()).isdisjoint(rows("data/out/utt2uniq").values())
    write_rows(TRAIN / "utt2origin", {FIRST: "splice"})
    assert "has synthetic speech" in fails("hold-out", "data/train", "data/in", "data/out")
