import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from steps_py.cli import main
from steps_py.libs.scoring.errors import Errors
from tests.helpers import PLAIN, edit, rows, run
from tests.launcher import CMD, write_launcher
from tests.transcripts import PROMPTS

RATE = 16000
PAUSE = 2


@pytest.fixture(scope="module")
def workplace(unmarked, tmp_path_factory):
    """A dir with a recogniser whose work dir is gone, and talk.flac. Gives the start, end and words of its parts."""
    pytest.importorskip("silero_vad")
    path = tmp_path_factory.mktemp("transcribe")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(shutil.copytree(unmarked, path / "work"))
        run("make-lm", "--unit=word", "--order=3", "--subwords", *PLAIN[:2], "data/words")
        run("tune", "data/few", "data/words", PLAIN[2], "exp/tuned")
        run("make-recogniser", "--tuned=exp/tuned", PLAIN[0], "data/words", PLAIN[2], "exp/recogniser")
        texts = list(rows("data/train/text").items())[:6]
    shutil.move(path / "work/exp/recogniser", path / "moved here")
    shutil.rmtree(path / "work")

    audio = np.zeros(PAUSE * RATE)
    parts = []
    for utterance, text in texts:
        samples, _ = soundfile.read(PROMPTS / f"audio/{utterance.removeprefix('allison-')}.opus")
        parts.append((len(audio) / RATE, (len(audio) + len(samples)) / RATE, text.split()))
        audio = np.concatenate([audio, samples, np.zeros(PAUSE * RATE)])
    soundfile.write(path / "talk.flac", audio, RATE)
    soundfile.write(path / "silence.wav", np.zeros(RATE), RATE)
    return path, parts


@pytest.fixture
def parts(workplace, monkeypatch):
    monkeypatch.chdir(workplace[0])
    return workplace[1]


def test_every_format_has_the_words_at_their_times(parts, tmp_path, capfd):
    parselmouth = pytest.importorskip("parselmouth")
    rustling = pytest.importorskip("rustling")
    run("transcribe", "--nj=2", f"--out-dir={tmp_path}", "moved here", "silence.wav", "talk.flac")
    nothing, line = capfd.readouterr().out.splitlines()
    said = [word for _, _, words in parts for word in words]
    assert not nothing
    assert Errors.count({"u": said}, {"u": line.split()}).rate < 10

    ctm = [row.split() for row in (tmp_path / "talk.ctm").read_text().splitlines()]
    words = [(float(start), round(float(start) + float(length), 2), word) for _, _, start, length, word, _ in ctm]
    assert [word for _, _, word in words] == line.split()
    for start, end, text in parts:
        within = [word for first, last, word in words if start - 0.1 <= first < last <= end + 0.1]
        assert abs(len(within) - len(text)) <= 1

    grid = parselmouth.read(str(tmp_path / "talk.TextGrid"))
    queries = ("Get start time of interval", "Get end time of interval", "Get label of interval")
    count = parselmouth.praat.call(grid, "Get number of intervals", 2)
    intervals = [tuple(parselmouth.praat.call(grid, query, 2, n + 1) for query in queries) for n in range(count)]
    assert [interval for interval in intervals if interval[2]] == words
    assert parselmouth.read(str(tmp_path / "silence.TextGrid")).xmax == 1

    (tiers,) = rustling.read_elan(str(tmp_path / "talk.eaf")).tiers()
    assert [(each.start_time / 1000, each.end_time / 1000, each.value) for each in tiers["words"].annotations] == words
    phrases = [each.value for each in tiers["transcription"].annotations]
    cues = re.findall(r"\d+\n00:00:\d\d,\d{3} --> 00:00:\d\d,\d{3}\n(.+)\n\n", (tmp_path / "talk.srt").read_text())
    assert cues == phrases and " ".join(phrases) == line and len(phrases) >= len(parts)


def test_bad_input_gets_one_error_and_no_transcript_is_replaced(parts, tmp_path, fails):
    command = ("transcribe", f"--out-dir={tmp_path}", "moved here")
    assert "neither recogniser.json nor exp/recogniser" in fails("transcribe", ".", "talk.flac")
    assert "nothing.wav: not a file" in fails(*command, "nothing.wav")
    assert "recogniser.json: has no sound" in fails(*command, "moved here/recogniser.json")
    assert "Expected some of eaf" in fails(*command, "--format=docx", "talk.flac")
    assert not list(tmp_path.iterdir())
    (tmp_path / "talk.eaf").write_text("corrected")
    assert "talk.eaf: exists" in fails(*command, "talk.flac")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["corrected"]

    later = shutil.copytree("moved here", tmp_path / "later")
    edit(later / "recogniser.json", '"version": 2', '"version": 3')
    assert "Upgrade trisynth" in fails("transcribe", later, "talk.flac")


def test_bad_files_do_not_stop_a_batch_and_odd_names_are_transcribed(workplace, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    good = ["-caf\udce9\n[0:3].opus", "touch ran:12 |", "ж" * 125 + ".opus"]
    for name in (*good, "done.opus"):
        shutil.copyfile(PROMPTS / "audio/agent-loggedoff.opus", name)
    Path("latin\udce9").symlink_to(workplace[0] / "moved here")
    Path("broken.wav").write_text("no audio")
    Path("done.srt").write_text("corrected")
    audio = [good[0], "absent.wav", "broken.wav", good[1], "done.opus", good[0], good[2]]
    assert main(["transcribe", "--format=textgrid,srt", "latin\udce9", *audio]) == 1
    out, err = capfd.readouterr()
    words = "agent logged off"
    assert out.splitlines() == [words, "", "", words, "", "", words]
    causes = ["absent.wav: not a file", "broken.wav: ", "done.srt: exists", r"-caf\xe9\n[0:3].opus: has the name of"]
    causes += ["TextGrid: the name is too long", "5 of 7 files failed"]
    assert all(cause in line for cause, line in zip(causes, err.splitlines()[1:], strict=True))
    assert all(words in Path(name).with_suffix(".srt").read_text() for name in good)
    assert len(list(Path().glob("*.TextGrid"))) == 2 and Path("done.srt").read_text() == "corrected"
    assert not Path("ran:12").exists() and not list(Path().glob(".*"))


@pytest.mark.slow
def test_a_failed_job_alone_is_done_again(workplace, tmp_path, monkeypatch, fails, capfd):
    monkeypatch.chdir(tmp_path)
    write_launcher()
    arguments = (workplace[0] / "moved here", workplace[0] / "talk.flac")
    Path("broken.decoding.2.log").touch()
    message = fails("transcribe", CMD, "--nj=2", *arguments)
    assert Path(message.partition("Its log is ")[2].partition(". Remove")[0]).read_text() == "node down\n"
    Path("broken.decoding.2.log").unlink()
    Path("launched").unlink()
    run("transcribe", CMD, "--nj=2", *arguments)
    run("transcribe", *arguments)
    resumed, whole = capfd.readouterr().out.splitlines()
    assert resumed == whole
    assert Path("launched").read_text() == "decoding.2.log\n"
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("lm/lm.json", None, "lacks lm/lm.json"),
        ("trisynth.json", None, "lacks trisynth.json"),
        ("lm/words.txt", "<eps> 0\n", "other content in lm/words.txt"),
        ("model/frame_subsampling_factor", "3;touch marker", "has model/frame_subsampling_factor, which"),
        ("path.sh", "touch marker", "has path.sh, which"),
    ],
)
def test_a_recogniser_that_is_not_as_it_was_made_is_refused(parts, tmp_path, fails, name, content, expected):
    copy = shutil.copytree("moved here", tmp_path / "copy")
    (copy / ".DS_Store").touch()
    (copy / name).unlink() if content is None else (copy / name).write_text(content)
    assert expected in fails("transcribe", copy, "talk.flac")
