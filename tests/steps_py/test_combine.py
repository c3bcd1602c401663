from pathlib import Path

import numpy as np
import soundfile

from tests.helpers import FIRST, FIXTURE, PSEUDO, rows, run, snapshot, write_rows
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import speaker_stats


def bare_dir():
    """One utterance with features and audio, and none of the optional files."""
    Path("bare").mkdir()
    for name, value in (("utt2spk", "zoe"), ("text", "agent"), ("wav.scp", FIXTURE / "expected/first.wav")):
        write_rows(f"bare/{name}", {"zoe-1": value})
    write_rows("bare/feats.scp", {"zoe-1": rows("data/train/feats.scp")[FIRST]})
    return "bare"


def test_files_that_one_dir_lacks_are_worked_out(recipe):
    run("combine", "data/train", bare_dir(), "data/all")
    run("validate", "--read-feats", "data/all")
    assert snapshot("data/train").keys() <= snapshot("data/all").keys()
    assert rows("data/all/segments")["zoe-1"] == "zoe-1 0 1.45"
    assert rows("data/all/utt2dur")["zoe-1"] == "1.45"
    assert rows("data/all/utt2num_frames")["zoe-1"] == "143"


def test_stereo_files_that_get_segments_are_named(recipe, capfd):
    samples, rate = soundfile.read(FIXTURE / "expected/first.wav")
    write_rows(f"{bare_dir()}/wav.scp", {"zoe-1": "zoe.wav"})
    for channels in (1, 2):
        soundfile.write("zoe.wav", np.tile(samples[:, None], channels), rate)
        run("combine", "data/train", "bare", f"data/all{channels}")
        assert ("zoe-1 has 2 channels" in capfd.readouterr().err) == (channels == 2)


def test_a_file_that_cannot_be_worked_out_is_not_dropped(recipe, fails):
    write_rows("data/train/spk2gender", {"allison": "f"})
    assert "bare: has no spk2gender" in fails("combine", "data/train", bare_dir(), "data/all")


def test_ids_in_both_dirs_are_refused(recipe, fails):
    assert "also in an earlier dir" in fails("combine", "data/train", "data/train", "data/all")


def test_alignments_of_different_models_are_refused(recipe, fails):
    run(*PSEUDO, "--out-ali=exp/pseudo", "data/pseudo")
    run("train-mono", "--iterations=2", "data/train", "data/lang", "exp/mono")
    ali_options = ("--ali=exp/mono", "--ali=exp/pseudo", "--out-ali=exp/all")
    assert "another model" in fails("combine", *ali_options, "data/train", "data/pseudo", "data/all")
    assert not Path("data/all").exists()


def test_a_speaker_in_two_dirs_gets_the_statistics_of_both(recipe):
    whole = DataDir.read(Path("data/train"))
    for name, half in (("a", whole.utterances[:9]), ("b", whole.utterances[9:])):
        whole.subset(half).with_tables({}, without=["cmvn.scp"]).write(Path(name))
        run("copy-data", name, f"data/{name}")
    run("combine", "data/a", "data/b", "data/all")
    run("validate", "data/all")
    pooled = speaker_stats(DataDir.read(Path("data/all")))["allison"]
    np.testing.assert_allclose(pooled, speaker_stats(whole)["allison"], rtol=1e-4)
