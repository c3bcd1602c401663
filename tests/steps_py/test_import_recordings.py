import shutil
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from tests.helpers import rows, run, snapshot
from tests.transcripts import PROMPTS, eaf, folder_of_prompts
from utils_py.errors import Skips

SPANS = [(0.5, 2.0, "One fish."), (2.5, 4.0, "Two fish,"), (4.5, 6.0, "red & blue"), (6.5, 8.0, "Old fish")]


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_noise(path, seconds=9, rate=16000, channels=1):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.1 * np.random.default_rng(0).standard_normal((seconds * rate, channels)), rate)


def imported(*options, source="in"):
    """The start, the end and the words of each utterance."""
    run("import", *options, source, "out")
    text = rows("out/text")
    return sorted((*map(float, line.split()[1:]), text[key]) for key, line in rows("out/segments").items())


EXPECTED = [(0.5, 2.0, "one fish"), (2.5, 4.0, "two fish"), (6.5, 8.0, "old fish")]


def test_a_folder_is_split_with_no_sentence_shared_and_nothing_goes_unreported(capfd):
    texts = folder_of_prompts("in", 30)
    for number in range(8):
        shutil.copyfile(PROMPTS / "audio/added.opus", f"in/again {number}.OPUS")
        Path(f"in/again {number}.lab").write_text("ADDED!", "utf-16")
    shutil.copyfile(PROMPTS / "audio/calling.opus", "in/story.opus")
    Path("in/activated.txt").write_text("Activated 2 times")
    Path("in/broken.wav").write_text("no audio")
    Path("in/README.txt").write_text("About this corpus")
    Path("text").write_text("".join(f"{text}.\n" for text in texts.values()) + "Something NEW. And 1 more.\n")
    before = snapshot("in")
    run("import", "--target-text=text", "--nj=2", "in", "out")

    train, dev, test = (set(rows(f"out/{name}/text").values()) for name in ("train", "dev", "test"))
    assert dev and test and len(train | dev | test) == len(train) + len(dev) + len(test)
    assert sorted(rows("out/text").values()) == sorted([*list(texts.values())[1:], *["added"] * 8])
    assert list(rows("out/untranscribed/wav.scp")) == ["story"]
    assert rows("out/skipped.txt") == {
        "README.txt": "a transcript but no audio of that name",
        "activated": "digits or signs that are not spelt out",
        "broken.wav": "audio that is empty or cannot be read",
    }
    # A test sentence ends in these words, and the four training sentences that do so repeat most of it.
    others = {text for text in train if not text.endswith("followed by the pound key")}
    assert set(Path("out/sentences.txt").read_text().splitlines()) == others | {"activated", "something new"}
    assert Path("out/all_sentences.txt").read_text().splitlines() == [*texts.values(), "something new"]
    assert "punctuation removed\t!\t8\n" in Path("out/changes.txt").read_text()
    assert "put in lower case: " in capfd.readouterr().err
    assert snapshot("in") == before
    for name in ("", "train", "dev", "test"):
        run("validate", "--no-feats", f"out/{name}")


def test_kaldi_computes_features_of_what_is_imported(kaldi_programs):
    write_noise("in/a-b/x.flac", rate=44100, channels=2)
    write_noise("in/a/x.ogg")
    for speaker in ("a", "a-b"):
        Path(f"in/{speaker}/x.eaf").write_text(eaf({"default": SPANS}))
    run("import", "in", "out")
    assert list(rows("out/spk2utt")) == ["a", "a_b"]
    kaldi_programs("extract-segments scp:out/wav.scp out/segments ark:wav.ark")
    kaldi_programs("wav-to-duration --read-entire-file=true ark:wav.ark ark,t:durations")
    assert {key: float(value) for key, value in rows("durations").items()} == dict.fromkeys(rows("out/text"), 1.5)


def test_elan_finds_its_media_its_transcription_and_its_speaker():
    write_noise("in/audio/session 1.wav")
    references = [(start, end, f"ref {start}") for start, end, _ in SPANS]
    children = {"tx@Ana": [text for _, _, text in SPANS], "ft@Ana": ["in English"] * 4}
    Path("in/notes.eaf").write_text(eaf({"ref@Ana": references}, "session%201.wav", children))
    assert imported() == EXPECTED
    assert list(rows("out/spk2utt")) == ["Ana"]


def test_parallel_tiers_of_unknown_names_need_a_choice(fails):
    write_noise("in/a.wav")
    Path("in/a.eaf").write_text(eaf({"Kwak": SPANS}, translated={"English": ["no"] * 4}))
    assert "'Kwak' and 'English' cover the same speech" in fails("import", "in", "out")
    assert imported("--tier=kw*") == EXPECTED


def test_named_speakers_may_overlap_and_notes_are_no_manifest():
    write_noise("in/a.wav")
    Path("in/a.eaf").write_text(eaf({"tx@Ana": SPANS, "tx@Ben": [(1.0, 1.5, "Yes")]}))
    Path("in/recordings.json").write_text('{"made": "in the rain"}')
    assert imported() == sorted([*EXPECTED, (1.0, 1.5, "yes")])


def test_the_tiers_of_a_textgrid_from_praat_are_speakers():
    praat = pytest.importorskip("parselmouth").praat
    write_noise("in/a.wav")
    grid = praat.call("Create TextGrid", 0, 9, "Ana Ben bell", "bell")
    for number, (start, end, text) in enumerate(SPANS):
        tier = 1 + number % 2
        for time in (start, end):
            praat.call(grid, "Insert boundary", tier, time)
        praat.call(grid, "Set interval text", tier, 2 + 2 * (number // 2), text)
    grid.save("in/a.TextGrid")
    assert imported() == EXPECTED
    assert list(rows("out/spk2utt")) == ["Ana", "Ben"]


def test_audacitys_labels_and_the_sound_of_a_video():
    Path("in").mkdir()
    with av.open("in/a.mp4", "w") as container:
        stream = container.add_stream("aac", 44100, layout="stereo")
        tone = np.sin(2 * np.pi * 440 * np.arange(9 * 44100) / 44100).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(np.stack([0 * tone, tone / 2]), "fltp", "stereo")
        frame.rate = 44100
        container.mux([*stream.encode(frame), *stream.encode(None)])
    Path("in/a.txt").write_text("".join(f"{start}\t{end}\t{text}\n" for start, end, text in SPANS))
    assert imported() == EXPECTED
    samples, rate = soundfile.read("out/wav/a.wav")
    assert np.abs(np.fft.rfft(samples[rate : 2 * rate])).argmax() == 440


@pytest.mark.parametrize("source", ["cuts.jsonl.gz", "supervisions.jsonl", "."])
def test_lhotse_manifests(source):
    lhotse = pytest.importorskip("lhotse")
    write_noise("in/a.wav", rate=8000)
    recordings = lhotse.RecordingSet.from_recordings([lhotse.Recording.from_file("in/a.wav", relative_path_depth=1)])
    supervisions = lhotse.SupervisionSet.from_segments(
        lhotse.SupervisionSegment(f"s{start}", "a", start, end - start, text=text, speaker="Ana")
        for start, end, text in SPANS
    )
    recordings.to_file("in/recordings.jsonl")
    supervisions.to_file("in/supervisions.jsonl")
    lhotse.CutSet.from_manifests(recordings, supervisions).to_file("in/cuts.jsonl.gz")
    assert imported(source=f"in/{source}") == EXPECTED


def test_a_long_recording_with_a_plain_transcript_gives_text_and_untranscribed_audio():
    folder_of_prompts("in", 5)
    write_noise("in/long.wav", seconds=61)
    Path("in/long.txt").write_text("Once upon a time.\nThe end.")
    write_noise("in/digits.wav", seconds=62)
    Path("in/digits.txt").write_text("In 1984.")
    run("import", "in", "out")
    assert "long" in rows("out/untranscribed/wav.scp") and list(rows("out/long/wav.scp")) == ["long"]
    assert "no sentence is left" in rows("out/skipped.txt")["digits"]
    assert Path("out/sentences.txt").read_text() == "once upon a time\nthe end\n"


def test_odd_names_stay_apart_and_show_as_text(capfd):
    names = ["A", "a", "a b", "a_b", "caf\udce9", "caf\udce8", "-rf", "two\nlines", "x |", "x:12", "x[0:3]", "ж" * 125]
    speakers = ["a-b", "a.b", "a_b", "रीता", "रितु", "voice001", "ю" * 120 + "/" + "я" * 120]
    paths = [*names, *(f"{speaker}/take" for speaker in speakers)]
    Path("in").mkdir()
    for number, path in enumerate(paths):
        Path("in", path).parent.mkdir(parents=True, exist_ok=True)
        with Path("in", f"{path}.wav").open("wb") as file:
            soundfile.write(file, np.random.default_rng(number).normal(0, 0.1, 4000 + number), 16000, format="wav")
        Path("in", f"{path}.txt").write_text(f"say {chr(97 + number)}")
    Path("in/bad \x1b[2J\udcff\n.wav").write_text("no audio")
    run("import", "in", "w" * 255)
    out = Path("w" * 255)
    run("validate", "--no-feats", out)
    audio = rows(out / "wav.scp")
    lengths = {text: soundfile.info(audio[key]).frames for key, text in rows(out / "text").items()}
    assert lengths == {f"say {chr(97 + number)}": 4000 + number for number in range(len(paths))}
    assert len({path.name.casefold() for path in out.glob("wav/*")}) == len(paths)
    assert len(rows(out / "spk2utt")) == len(speakers) + 1
    assert {"a_b", "a_b_2", "a_b_3", "रीता", "रितु", "voice001", "voice001_2"} < rows(out / "spk2utt").keys()
    shown = r"bad \x1b[2J\xff\n.wav"
    assert shown in capfd.readouterr().err
    skips = Skips()
    skips.add_line((out / "skipped.txt").read_text())
    assert list(skips.by_reason.values()) == [[shown]]


@pytest.mark.parametrize(("out", "cause"), [("caf\udce9/out", "not UTF-8"), ("a\rb/out", "line break")])
def test_an_output_path_that_no_table_can_hold_is_refused(out, cause, fails):
    folder_of_prompts("in", 3)
    assert cause in fails("import", "in", out)
    assert not Path(out).exists()


def test_bad_input_gets_one_error_and_no_output(fails):
    assert "no such file or directory" in fails("import", "in", "out")
    Path("in").mkdir()
    assert "has no audio" in fails("import", "in", "out")
    write_noise("in/a.wav")
    assert "has no transcribed speech" in fails("import", "in", "out")
    assert "lies within in" in fails("import", "in", "in/out")
    Path("in/a.txt").write_text("one")
    assert "9.0 seconds with only 1 different sentence" in fails("import", "in", "out")
    Path("in/a.eaf").write_text("<ANNOTATION_DOCUMENT>\n<oops")
    assert "in/a.eaf: cannot be read" in fails("import", "in", "out")
    assert not Path("out").exists()
