from pathlib import Path

import lhotse
from lhotse.supervision import AlignmentItem

from tests.helpers import AUGMENT, content, run
from utils_py.ali.timed import read_ctm

# The command without its last input, the alignments.
AUGMENT_FROM = AUGMENT[:-1]


def test_a_cutset_stands_in_for_alignments(recipe):
    run(*AUGMENT, "data/from_ali")
    run("export-lhotse", "--lang=data/lang", "--ali-dir=exp/tri1_ali", "data/train", "cuts")
    run(*AUGMENT_FROM, "cuts/cuts.jsonl.gz", "data/from_cuts")
    assert content("data/from_ali")["feats.ark"] == content("data/from_cuts")["feats.ark"]


def test_a_manifest_that_is_no_cutset_is_refused(recipe, fails):
    Path("bad.jsonl").write_text('{"id": 1}\n')
    assert "not a lhotse CutSet" in fails(*AUGMENT_FROM, "bad.jsonl", "data/from_cuts")


def test_cuts_out_of_long_recordings(recipe):
    run(*AUGMENT, "data/from_ali")
    tracks = read_ctm(Path("data/from_ali/phones.ctm"))
    recordings, supervisions, _ = lhotse.load_kaldi_data_dir("data/train", 16000)
    for supervision in supervisions:
        phones = [
            AlignmentItem(phone.label, supervision.start + phone.start, phone.end - phone.start)
            for phone in tracks[supervision.id].intervals
        ]
        supervision.alignment = {"phone": phones}
    whole = lhotse.CutSet.from_manifests(recordings, supervisions)
    trimmed = whole.trim_to_supervisions(keep_overlapping=False)

    for name, cuts in (("whole", whole), ("trimmed", trimmed)):
        cuts.to_file(f"{name}.jsonl")
        run(*AUGMENT_FROM, f"{name}.jsonl", "data/from_cuts")
        assert content("data/from_ali")["feats.ark"] == content("data/from_cuts")["feats.ark"]
