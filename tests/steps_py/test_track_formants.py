from pathlib import Path

from tests.helpers import FIRST, INPUTS, content, load_json, matrices, mean_correlation, rows, run
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader

FORMANT = ("synthesise", "--generator=formant", *INPUTS)


def test_the_generator_serves_any_plan_from_stored_tracks(recipe, fails):
    run("track-formants", "--pitch=120", "--nj=2", "data/train", "tracks")
    tracks = dict(read_archive(Path("tracks/formants.ark"), Reader.matrix))
    assert tracks[FIRST].shape == (len(matrices("data/train")[FIRST]), 17)
    assert len(rows("tracks/wav.scp")) == 24
    assert load_json("tracks/formants.json")["residual_db"] < 4

    for jobs in (1, 2):
        run(*FORMANT, "--dose=1", "--voices=same,male", "--formant-dir=tracks", f"--nj={jobs}", f"syn{jobs}")
    assert content("syn1") == content("syn2")
    assert set(rows("syn1/utt2origin").values()) == {"formant"}
    run("make-feats", "--like=data/train", "syn1", "again")
    assert mean_correlation(matrices("syn1"), matrices("again")) > 0.9

    run(*FORMANT, "--unseen=1", "--rare=0", "--technique=trifeature", "--audio=false", "--out-ali=ali", "triphones")
    assert load_json("triphones/synthesis.json")["made"]["unseen"] > 20

    assert "--voices" in fails(*FORMANT, "--voices=child", "bad")
    Path("tracks/formants.ark").write_bytes(b"")
    assert f"utterance {FIRST}" in fails(*FORMANT, "--formant-dir=tracks", "bad")
