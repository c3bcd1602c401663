from pathlib import Path

import lhotse
import numpy as np
import pytest

from tests.helpers import (
    AUGMENT,
    content,
    matrices,
    rows,
    run,
)
from utils_py.ali.timed import read_ctm


@pytest.mark.parametrize("name", ["aug", "pseudo"])
def test_cutsets_are_valid_and_complete(in_made, tmp_path, name):
    run("export-lhotse", f"data/{name}", tmp_path / "cuts")
    cuts = lhotse.CutSet.from_file(tmp_path / "cuts/cuts.jsonl.gz").to_eager()
    lhotse.validate(cuts, read_data=True)
    stored, text = matrices(f"data/{name}"), rows(f"data/{name}/text")
    assert list(cuts.ids) == list(stored)
    for cut in cuts:
        (supervision,) = cut.supervisions
        assert np.array_equal(cut.load_features()[: len(stored[cut.id])], stored[cut.id])
        assert cut.synthetic == (not cut.id.startswith("allison")) and supervision.text == text[cut.id]
        assert supervision.alignment["phone"][-1].end == pytest.approx(len(stored[cut.id]) / 100)


@pytest.mark.parametrize("name", ["aug", "pseudo"])
def test_lhotse_imports_our_data_dirs(in_made, name):
    recordings, supervisions, features = lhotse.load_kaldi_data_dir(f"data/{name}", 16000, frame_shift=0.01)
    stored = matrices(f"data/{name}")
    assert len(supervisions) == len(features) == len(stored)
    last = list(stored)[-1]
    assert recordings[last].load_audio().shape == (1, recordings[last].num_samples)
    assert np.array_equal(list(features)[-1].load()[: len(stored[last])], stored[last])


def test_a_cutset_stands_in_for_alignments(recipe, fails):
    run(*AUGMENT, "data/a")
    run("export-lhotse", "--lang=data/lang", "--ali-dir=exp/tri1_ali", "data/train", "cuts")
    run(*AUGMENT[:-1], "cuts/cuts.jsonl.gz", "data/b")
    assert content("data/a")["feats.ark"] == content("data/b")["feats.ark"]
    Path("bad.jsonl").write_text('{"id": 1}\n')
    assert "not a lhotse CutSet" in fails(*AUGMENT[:-1], "bad.jsonl", "data/c")


def test_cuts_out_of_long_recordings(recipe):
    run(*AUGMENT, "data/a")
    phones = read_ctm(Path("data/a/phones.ctm"))
    recordings, supervisions, _ = lhotse.load_kaldi_data_dir("data/train", 16000)
    for each in supervisions:
        items = [(i.label, each.start + i.start, i.end - i.start) for i in phones[each.id].intervals]
        each.alignment = {"phone": [lhotse.supervision.AlignmentItem(*item) for item in items]}
    cuts = lhotse.CutSet.from_manifests(recordings, supervisions)
    for name, own in (("whole", cuts), ("trimmed", cuts.trim_to_supervisions(keep_overlapping=False))):
        own.to_file(f"{name}.jsonl")
        run(*AUGMENT[:-1], f"{name}.jsonl", "data/b")
        assert content("data/a")["feats.ark"] == content("data/b")["feats.ark"]


def test_a_dir_that_lhotse_exported_has_no_features_or_spk2utt_and_still_serves(recipe):
    recordings, supervisions, _ = lhotse.load_kaldi_data_dir("data/train", 16000)
    lhotse.kaldi.export_to_kaldi(recordings, supervisions, "data/exported")
    assert not Path("data/exported/spk2utt").exists() and not Path("data/exported/feats.scp").exists()
    run("make-feats", "--feat-config=conf/mfcc.conf", "data/exported", "data/new")
    run(*AUGMENT[:3], "data/new", *AUGMENT[4:], "data/aug")
    run("validate", "data/aug")
