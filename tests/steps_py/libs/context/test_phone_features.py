import numpy as np
import pytest

from steps_py.libs.context.phone_features import TABLES, feature_distances, phone_features, read_features
from utils_py.errors import TrisynthError


def test_the_shipped_tables_are_readable():
    assert all(len(read_features(path)) > 40 for path in TABLES.glob("*.features"))


@pytest.mark.parametrize("phones", ["P B1 AA0", "pp bb ur", "an1 ang4 zh", "ʃ ʒ a"])
def test_phone_sets_are_recognised(phones):
    features = phone_features(phones.split(), None)
    _, near, far = feature_distances([features.get(phone) for phone in phones.split()], "whole")[1, 0]
    assert 0 < near < far


def test_an_unknown_phone_set_needs_a_table(tmp_path):
    assert phone_features(["p1x", "p2x"], None) == {}
    table = tmp_path / "mine"
    table.write_text("p1x  tʃ # affricate\np2x +voi -son\n", "utf-8")
    assert np.abs(phone_features(["p1x", "p2x"], table)["p2x"][0]).sum() == 2


@pytest.mark.parametrize(
    ("text", "message"), [("a +loud", "line 1"), ("a a\na i", "once"), ("# version 2", "Upgrade"), ("a a", "none of")]
)
def test_tables_are_checked(tmp_path, text, message):
    table = tmp_path / "mine"
    table.write_text(text)
    with pytest.raises(TrisynthError, match=message):
        phone_features(["p1x"], table)


def test_the_table_of_ipa_segments_gives_what_panphon_does(tmp_path):
    panphon = pytest.importorskip("panphon").FeatureTable()
    names = [*list(panphon.seg_dict)[::40], "t͡ʃʰ", "aɪ̯", "ãː", "tʃ"]
    (tmp_path / "table").write_text("".join(f"p{number} {ipa}\n" for number, ipa in enumerate(names)), "utf-8")
    for ipa, features in zip(names, read_features(tmp_path / "table").values(), strict=True):
        segments = panphon.word_fts(ipa)
        assert features.tolist() == [segments[0].numeric(), segments[-1].numeric()]
