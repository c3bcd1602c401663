import json
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    AUGMENT,
    INPUTS,
    PSEUDO,
    SPLICE,
    TRAIN,
    TRAJECTORY,
    aligned_triphones,
    claimed_triphones,
    content,
    deal_to,
    edit,
    load_json,
    matrices,
    replace_features,
    rows,
    run,
    snapshot,
    write_rows,
)
from utils_py.ali.alidir import AliDir
from utils_py.ali.timed import read_ctm
from utils_py.data.datadir import DataDir, split_speakers
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_archive, write_alignments, write_arrays
from utils_py.io.stream import Reader
from utils_py.lang.langdir import Lang


def test_the_output_is_complete_and_keeps_the_real_speech(in_made):
    run("validate", "--read-feats", "data/aug")
    for name in ("cmvn.scp", "segments", "wav.scp", "utt2dur", "reco2dur", "utt2num_frames", "utt2uniq", "frame_shift"):
        assert Path("data/aug", name).is_file()
    for name in ("feats.scp", "text", "segments", "wav.scp", "cmvn.scp"):
        assert rows(TRAIN / name).items() < rows(f"data/aug/{name}").items()
    assert {matrix.shape[1] for matrix in matrices("data/aug").values()} == {13}
    assert set(rows("data/aug/utt2origin").values()) == {"real", "trajectory"}


@pytest.mark.parametrize("name", ["aug", "spliced"])
def test_text_phones_and_alignments_agree(in_made, name):
    lang, source = Lang.read(Path("data/lang")), AliDir.read(Path(f"exp/{name}_ali"))
    data, ctm = DataDir.read(Path(f"data/{name}")), read_ctm(Path(f"data/{name}/phones.ctm"))
    assert source.for_data(data, None).keys() == data.utt2spk.keys()
    for utterance in matrices(f"data/{name}", "syn"):
        phones, lengths = source.transitions.phone_runs(source.alignments[utterance])
        spoken = [phone for phone in phones if phone != lang.optional_silence]
        assert spoken == [phone for word in data.words(utterance) for phone in lang.lexicon[word][0]]
        timed = [(each.label, round(100 * (each.end - each.start))) for each in ctm[utterance].intervals]
        assert timed == list(zip(lang.spell(phones), lengths, strict=True))


def test_the_triphones_that_we_claim_are_there_and_survive_realignment(in_made, tmp_path):
    claimed, ours = claimed_triphones("data/aug"), aligned_triphones("exp/aug_ali")
    assert len(claimed) > 300 and all(ours[triphone] >= count for triphone, count in claimed.items())
    run("align", "data/aug", "data/lang", "exp/tri1_ali", tmp_path / "ali")
    found = aligned_triphones(tmp_path / "ali")
    assert np.mean([triphone in found for triphone in claimed]) > 0.95


def test_counts_follow_the_options_and_failures_have_reasons(recipe):
    run("augment", "--unseen", 2, "--rare", 2, *INPUTS, "data/aug")
    real = aligned_triphones("exp/tri1_ali", prefix="")
    assert all(count == (1 if real[triphone] else 2) for triphone, count in claimed_triphones("data/aug").items())
    failed = load_json("data/aug/synthesis.json")["not_made"]
    assert failed["a phone has no real example"] and failed["a diphone has no real example"]
    tracks = read_ctm(Path("data/aug/phones.ctm"))
    heard = [{i.label for u in tracks if u.startswith(start) for i in tracks[u].intervals} for start in ("syn", "all")]
    assert heard[0] <= heard[1] < Lang.read(Path("data/lang")).speech_phones | {"SIL"}


def test_synthetic_speech_shares_its_speakers_normalised_space(in_made):
    stats = speaker_stats(DataDir.read(Path("data/aug")))
    assert np.array_equal(stats["syn1-allison"], stats["allison"])
    real, synthetic = (np.concatenate(list(matrices("data/aug", start).values())) for start in ("all", "syn"))
    assert (np.abs(synthetic.mean(axis=0) - real.mean(axis=0)) < 0.4 * real.std(axis=0)).all()


def test_correlated_variances_keep_the_high_cepstra_nearer_to_real_ones(recipe):
    excess = []
    for correlate in ("false", "true"):
        run(*TRAJECTORY, f"--correlate={correlate}", "data/aug")
        real, synthetic = (np.concatenate(list(matrices("data/aug", start).values())) for start in ("all", "syn"))
        excess.append(np.mean(synthetic.std(axis=0)[8:] / real.std(axis=0)[8:]) - 1)
    assert abs(excess[1]) < 0.7 * excess[0]


def test_speakers_stay_apart(recipe):
    deal_to(["a", "b"])
    # The audio would show that these are not its features.
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()
    replace_features(TRAIN, {utt: own + 500 * utt.startswith("b") for utt, own in matrices(TRAIN).items()})
    run(*TRAJECTORY, "data/aug")
    data, tracks = DataDir.read(Path("data/aug")), read_ctm(Path("data/aug/phones.ctm"))
    said = {
        speaker: {pair for utt in own for pair in pairwise(each.label for each in tracks[utt].intervals)}
        for speaker, own in data.spk2utt.items()
    }
    for speaker, real in (("syn1-a", "a"), ("syn2-b", "b")):
        assert all("SIL" in pair for pair in said[speaker] - said[real])
        assert all((own.mean() > 250) == (real == "b") for own in matrices("data/aug", speaker).values())


@pytest.mark.parametrize("command", [TRAJECTORY, SPLICE, PSEUDO])
def test_a_seed_gives_the_same_bytes_at_any_nj(recipe, command):
    for name, options in (("a", ["--nj=1"]), ("b", ["--nj=3", "--cmd=run.pl"]), ("c", ["--seed=1"])):
        run(*command, *options, f"--out-ali=exp/{name}", f"data/{name}")
    assert content("data/a") == content("data/b") and content("exp/a") == content("exp/b")
    assert content("data/a")["feats.ark"] != content("data/c")["feats.ark"]


def test_fit_then_synthesise_is_augment(recipe):
    run(*TRAJECTORY, "data/aug")
    run("fit", *INPUTS, "exp/traj")
    run("synthesise", *TRAJECTORY[1:], "--traj-dir=exp/traj", "data/syn")
    run("validate", "data/syn")
    assert content("data/syn")["feats.ark"] == content("data/aug")["feats.ark"]


@pytest.mark.parametrize(
    ("speakers", "name"),
    [
        (["s1", "s1-syn", "s10"], lambda speaker, n: f"{speaker}+{n:02d}"),
        (["spkA", "spkB"], lambda speaker, n: f"utt{n:02d}"),
        (["syn1", "syn2"], lambda speaker, n: f"{speaker}-{n:06d}"),
        (["Ж", "中"], lambda speaker, n: f"{speaker}-{n:02d}"),
    ],
)
def test_awkward_ids_stay_sorted_in_tables_and_archives(recipe, speakers, name):
    deal_to(speakers, name)
    run(*AUGMENT, "data/aug")
    run("validate", "data/aug")
    keys = [key.encode() for key, _ in read_archive(Path("data/aug/feats.ark"), Reader.matrix)]
    assert keys == sorted(keys) and len(rows("data/aug/text")) == 24 + len(keys)


def test_ids_and_transcripts_never_reach_a_shell(recipe):
    deal_to(["$(touch${IFS}hit)", "`touch${IFS}hit`;../../x|"])
    edit(TRAIN / "text", "logged off", "logged $(touch hit)")
    run(*AUGMENT, "--out-ali=exp/aug", "data/aug")
    run("make-feats", "data/aug", "data/again")
    assert not list(recipe.parent.rglob("hit")) and len(rows("data/again/text")) > 24


@pytest.mark.parametrize("command", [TRAJECTORY, SPLICE, PSEUDO])
def test_every_file_of_the_source_is_in_the_output(recipe, command):
    write_rows(TRAIN / "spk2gender", {"allison": "f"})
    write_rows(TRAIN / "utt2lang", dict.fromkeys(rows(TRAIN / "text"), "en"))
    write_rows(TRAIN / "reco2file_and_channel", {"rec1": "rec1 A", "rec2": "rec2 A"})
    write_rows(TRAIN / "utt2uniq", dict.fromkeys(rows(TRAIN / "text"), "same"))
    voiced = {utt: np.ones(len(own)) for utt, own in matrices(TRAIN).items()}
    write_rows(TRAIN / "vad.scp", write_arrays(Path("vad.ark"), voiced))
    run(*command, "data/new")
    run("validate", "data/new")
    assert snapshot(TRAIN).keys() <= snapshot("data/new").keys()
    assert set(rows("data/new/spk2gender").values()) == {"f"}


@pytest.mark.parametrize("command", [TRAJECTORY, SPLICE, PSEUDO])
def test_a_source_without_audio_gives_neither_segments_nor_audio(recipe, command):
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()
    run(*command, "data/new")
    run("validate", "--no-wav", "data/new")
    assert not {"wav.scp", "segments", "wav"} & {path.name for path in Path("data/new").iterdir()}


def test_a_source_without_segments_gets_none_since_kaldi_cuts_no_stereo(recipe):
    (TRAIN / "segments").unlink()
    (TRAIN / "reco2dur").unlink(missing_ok=True)
    write_rows(TRAIN / "wav.scp", {name: f"stereo/{name}.wav" for name in rows(TRAIN / "text")})
    run(*AUGMENT, "data/new")
    assert rows("data/new/wav.scp").keys() == rows("data/new/text").keys() and not Path("data/new/segments").exists()


def test_alignments_are_split_to_match_the_data(recipe):
    deal_to(["a", "b"])
    for job in range(2, 10):
        write_alignments(Path(f"exp/tri1_ali/ali.{job}.gz"), {})
    Path("exp/tri1_ali/num_jobs").write_text("9\n")
    run(*AUGMENT, "--out-ali=exp/aug", "data/aug")
    data, source = DataDir.read(Path("data/aug")), AliDir.read(Path("exp/aug"))
    assert source.num_jobs == 4 == len(list(source.path.glob("ali.*.gz")))
    for job, speakers in enumerate(split_speakers(data.spk2utt, 4), 1):
        keys = [key for key, _ in read_archive(source.path / f"ali.{job}.gz", Reader.alignment)]
        assert keys == [utt for speaker in speakers for utt in data.spk2utt[speaker]]


def test_words_with_several_pronunciations_are_a_last_resort(recipe):
    run(*AUGMENT, "data/a")
    used = lambda name: Counter(
        w for u, t in rows(f"data/{name}/text").items() if u < "t" and u > "s" for w in t.split()
    )
    ((word, count),) = used("a").most_common(1)
    with Path("data/lang/phones/align_lexicon.txt").open("a") as lexicon:
        lexicon.write(f"{word} {word} ZH_S\n")
    run(*AUGMENT, "data/b")
    assert used("b")[word] < count


def test_a_target_text_chooses_the_triphones(recipe, capsys):
    Path("target").write_text("Conference AGENT, please!\nzzyzx call key\n")
    run("coverage", "--json", "--target-text=target", f"--ali-dir={INPUTS[2]}", *INPUTS[:2])
    found = json.loads(capsys.readouterr().out)
    assert found["unknown_words"] == ["zzyzx"] and found["wanted"] == 8 + 5 + 4 + 2 + 2
    assert found["seen"] + found["unseen"] == found["wanted"]
    run(*AUGMENT, "--target-text=target", "data/aug")
    summary = load_json("data/aug/synthesis.json")
    assert summary["made"]["unseen"] == found["constructable"] > 0
    assert sum(summary["not_made"].values()) == found["unseen"] - found["constructable"]


def test_coverage_of_the_training_text_is_full(recipe, capsys):
    Path("target").write_text("\n".join(rows(TRAIN / "text").values()))
    run("coverage", "--json", "--rare=99", "--target-text=target", *INPUTS[:2])
    found = json.loads(capsys.readouterr().out)
    assert found["wanted"] == found["seen"] == found["rare"] == found["in_corpus"] and not found["unseen"]


def test_nothing_wanted_gives_the_real_speech_alone(recipe):
    run("augment", "--unseen=0", "--rare=0", "--out-ali=exp/aug", *INPUTS, "data/aug")
    run("validate", "data/aug")
    assert rows("data/aug/text") == rows(TRAIN / "text")


@pytest.mark.parametrize("name", ["tri2_ali", "tri3_ali"])
def test_lda_and_sat_dirs(libri, name):
    (TRAIN / "wav.scp").unlink()
    run(*AUGMENT[:-1], f"exp/{name}", "--nj=2", "--out-ali=exp/aug", "data/aug")
    run(*PSEUDO[:-1], f"exp/{name}", "--frames=300", "--out-ali=exp/pseudo", "data/pseudo")
    run("combine", "--ali=exp/aug", "--ali=exp/pseudo", "--out-ali=exp/all", "data/aug", "data/pseudo", "data/all")
    data, source = DataDir.read(Path("data/all")), AliDir.read(Path("exp/all"))
    assert source.alignments.keys() == data.utt2spk.keys()
    assert content("exp/all")["final.mat"] == content(f"exp/{name}")["final.mat"]
    assert source.transforms.keys() == (data.spk2utt.keys() if name == "tri3_ali" else set())
    if source.transforms:
        assert np.array_equal(source.transforms["syn01-1089-134686"], source.transforms["1089-134686"])


@pytest.mark.parametrize(
    ("command", "options", "owner"),
    [
        (("augment", *INPUTS), ("--residual=0",), "trajectory"),
        (("synthesise", *INPUTS), ("--generator=trajectory", "--warp=0.1"), "splice"),
        (("augment-chain", TRAIN, *INPUTS, "lores", "hires"), ("--technique=spectral",), "formant"),
    ],
)
def test_an_option_of_another_generator_is_refused(recipe, fails, command, options, owner):
    message = fails(*command, *options, "out")
    assert options[-1].partition("=")[0] in message and f"--generator {owner}" in message
