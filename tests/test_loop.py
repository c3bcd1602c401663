"""Train, draft, correct and train again, twice over, as a field linguist would. A GMM on MFCCs keeps it short."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from steps_py.libs.recipe import presets, stages
from tests import field_files
from tests.helpers import ROOT, rows, run
from tests.transcripts import PROMPTS
from utils_py.errors import TrisynthError

pytestmark = pytest.mark.slow

RATE = 16000
TRAIN = ("train", "--encoder=none", "--models=gmm", "--arms=baseline", "--leaves=150", "--gaussians=800")
SETS = ("train", "dev", "test")


def record(name, prompts):
    """Join the prompts into one recording. Returns the start, the end and the typed words of each."""
    audio, parts = np.zeros(0), []
    pause = 1e-4 * np.random.default_rng(0).normal(size=RATE)
    for utterance, text in prompts:
        samples, _ = soundfile.read(PROMPTS / f"audio/{utterance.removeprefix('allison-')}.opus")
        start = (len(audio) + len(pause)) / RATE
        parts.append((start, start + len(samples) / RATE, text.replace("conference", "Conference").capitalize()))
        audio = np.concatenate([audio, pause, samples])
    soundfile.write(name, np.concatenate([audio, pause]), RATE)
    return [(start, end, text.replace(" conference", " Conference")) for start, end, text in parts]


def places(name):
    """The recording and the second at which each utterance of a data dir starts."""
    return {(row.split()[0], round(float(row.split()[1]), 2)) for row in rows(f"work/data/{name}/segments").values()}


def train(capfd, *options):
    capfd.readouterr()
    run(*TRAIN, *options, "recordings", "work")
    printed, said = capfd.readouterr()
    return printed.splitlines()[-3:], said


def correct(name, truth, numbers):
    """Type the true words over these phrases of a draft. Returns the places of the phrases that now count."""
    path = Path(f"recordings/{name}.eaf")
    phrases = field_files.annotations(path)["tx@Allison"]
    for number in numbers:
        start, end, _ = phrases[number]
        said = " ".join(text for first, last, text in truth if start < 500 * (first + last) < end)
        field_files.retype(path, "tx@Allison", number, said + ".")
    return {(name, round(phrases[number][0] / 1000, 2)) for number in numbers}


def test_the_loop(tmp_path, monkeypatch, capfd):
    pytest.importorskip("silero_vad")
    monkeypatch.chdir(tmp_path)
    # A teacher would take minutes to train.
    monkeypatch.setattr(presets, "_WORTH_LABELLING", np.inf)
    Path("recordings").mkdir()
    by_text = {text: key for key, text in rows(PROMPTS / "text").items() if 3 < len(text.split()) < 16}
    prompts = [(by_text[text], text) for text in np.random.default_rng(0).permutation(sorted(by_text)).tolist()]

    first = record("recordings/first.wav", prompts[:80])
    wrong = max(first, key=lambda part: len(part[2]))
    typed = [(*part[:2], "Le chien dort sous la table") if part == wrong else part for part in first]
    field_files.write("recordings/first.eaf", [("Allison", *part) for part in typed])
    lines, said = train(capfd)
    assert re.fullmatch(r"About \d+ in 100 characters will need correcting \(between \d+ and \d+\)\.", lines[0])
    assert "doubtful" in lines[2] and "Step 5 of 6: training (about" in said
    assert "pdfs" not in said and "pdfs" in Path("work/exp/log/train.log").read_text()
    with Path("work/data/train_checked/doubtful.tsv").open() as file:
        assert next(csv.DictReader(file, delimiter="\t"))["text"].startswith("le chien")
    assert "chien" not in Path("work/data/train_checked/text").read_text()
    held_out = {name: rows(f"work/data/{name}/text") for name in ("dev", "test")}

    # The user's own segments are filled, and some of them corrected.
    second = record("recordings/second.wav", prompts[80:95])
    field_files.write("recordings/second.eaf", [("Allison", start, end, None) for start, end, _ in second])
    run("transcribe", "--out-dir=drafts", "work", "recordings/second.eaf")
    field_files.assert_valid(shutil.move("drafts/second.eaf", "recordings/second.eaf"))
    checked = correct("second", second, range(5))
    lines, said = train(capfd)
    assert "85 phrases were typed, changed or checked. 10 are unchecked" in said and "last time" in lines[0]
    assert {place for name in SETS for place in places(name) if place[0] != "first"} == checked
    assert len(places("raw/untranscribed")) == 10 and "draft of second" in lines[2]
    assert {name: rows(f"work/data/{name}/text") for name in held_out} == held_out

    # A bare recording gets a file like the first, and a long one has its words without times.
    third = record("recordings/third.wav", prompts[95:105])
    run("transcribe", "--template=recordings/first.eaf", "--out-dir=recordings", "work", "recordings/third.wav")
    assert "Conference" in json.loads(Path("work/exp/recogniser/recogniser.json").read_text())["capitals"].values()
    checked |= correct("third", third, [1, 2])
    field_files.retype("recordings/second.eaf", "status@Allison", 9, "ok")
    checked.add(("second", round(round(second[9][0], 3), 2)))
    story = record("recordings/story.wav", prompts[105:130])
    Path("recordings/story.txt").write_text(". ".join(text for *_, text in story[:10] + story[13:]))

    # A run that fails leaves the last recogniser.
    def fail(*_):
        raise TrisynthError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setitem(stages._STAGES, "score", ("select and score", fail))
        with pytest.raises(AssertionError):
            train(capfd)
    assert "disk is full" in capfd.readouterr().err
    run("align-text", "work", "recordings/story.wav", "recordings/story.txt")
    phrases = field_files.annotations("story.eaf")["transcription@Allison"]
    starts = {text.rstrip("."): start / 1000 for start, _, text in phrases}
    assert np.mean([abs(starts.get(text, -9) - start) < 0.5 for start, _, text in story[:10] + story[13:]]) > 0.85

    lines, _ = train(capfd, "--stage=9", "--word-times=true")
    assert {place for name in SETS for place in places(name) if place[0] != "first"} == checked
    assert {name: rows(f"work/data/{name}/text") for name in held_out} == held_out and "last time" in lines[0]
    cut = " ".join(rows("work/data/segmented/text").values()).split()
    assert len(cut) > 0.7 * len(Path("recordings/story.txt").read_text().split())
    trained_on = json.loads(Path("work/exp/selection.json").read_text())["models"]["gmm"]["data"]
    assert any("-story-" in utterance for utterance in rows(f"{trained_on}/text"))
    timed = field_files.annotations("work/exp/word_times/first.eaf")
    assert (
        len(timed["phones@Allison"]) > 3 * len(timed["words@Allison"]) > 12 * len(timed["transcription@Allison"]) > 900
    )

    page = Path("work/exp/report.html").read_text()
    assert lines[0] in page and all(f'id="{name}"' in page for name in ("sentences", "letters", "doubtful", "next"))
    assert "<mark>" in page and "Coverage" not in page and str(tmp_path) not in page and str(ROOT) not in page

    train(capfd, "--new-sets=true", "--stop-stage=0")
    assert rows("work/data/raw/test/text") != held_out["test"]
