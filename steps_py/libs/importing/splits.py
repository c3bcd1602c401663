"""Splitting dev and test off, so that no sentence and no speech is in two of the sets."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from pathlib import Path

from steps_py.libs.held_out.speech import HeldOutSpeech
from steps_py.libs.hmm.amount import SPEECH_NEEDED
from utils_py.data.datadir import DataDir
from utils_py.data.places import place_of
from utils_py.errors import Skips, TrisynthError, log
from utils_py.runtime.jobs import Jobs

# Dev and test each get this share of the speech, but at least what the guard needs and at most what is of use.
_SHARE = 0.1
_MIN_SECONDS = 120
_MAX_SECONDS = 900
# In a corpus of a few minutes, training comes first.
_MAX_SHARE = 0.15
_HELD_OUT = ("test", "dev")


def split_by_sentence(data: DataDir) -> dict[str, DataDir]:
    """train, dev and test. Sentences are drawn by a hash of their text."""
    by_sentence = defaultdict(list)
    for utterance, text in data.tables["text"].items():
        by_sentence[text].append(utterance)
    seconds = {utterance: float(duration) for utterance, duration in data.tables["utt2dur"].items()}
    total = sum(seconds.values())
    if len(by_sentence) < 3:
        raise TrisynthError(
            f"{data.path}: too little speech, {total:.1f} seconds with only {len(by_sentence)} different sentence(s). "
            f"Train, dev and test each need their own. {SPEECH_NEEDED} Transcribe more."
        )
    goal = _seconds_to_hold_out(total)

    sentences = sorted(by_sentence, key=lambda text: hashlib.sha256(text.encode()).digest())
    held_out: dict[str, list[str]] = {"test": [], "dev": []}
    # Test takes from one end and dev from the other. Each leaves a sentence for every set that is still to come.
    for utterances, end, needed in ((held_out["test"], 0, 2), (held_out["dev"], -1, 1)):
        while sum(map(seconds.__getitem__, utterances)) < goal and len(sentences) > needed:
            utterances += by_sentence[sentences.pop(end)]
    train = [utterance for text in sentences for utterance in by_sentence[text]]
    return {"train": data.subset(train), "dev": data.subset(held_out["dev"]), "test": data.subset(held_out["test"])}


def _seconds_to_hold_out(total: float) -> float:
    return min(max(_SHARE * total, _MIN_SECONDS), _MAX_SECONDS, _MAX_SHARE * total)


def split_as_before(data: DataDir, earlier: Path, skips: Skips) -> dict[str, DataDir] | None:
    """With the dev and test sets of the import in `earlier`. None if there is none, or if little of them is left."""
    if not all((earlier / name / "text").is_file() for name in _HELD_OUT):
        return None
    texts = data.tables["text"]
    parts = {}
    sentences: set[str] = set()
    for name in _HELD_OUT:
        before = DataDir.read(earlier / name)
        found = [utterance for utterance in _found_again(before, data) if texts[utterance] not in sentences]
        if 2 * len(found) < len(before.utt2spk):
            log.info("most of the earlier %s set is gone from the recordings, so dev and test are drawn anew", name)
            return None
        parts[name] = data.subset(found)
        sentences.update(texts[utterance] for utterance in found)
    rest = data.utt2spk.keys() - parts["dev"].utt2spk.keys() - parts["test"].utt2spk.keys()
    train = {utterance for utterance in rest if texts[utterance] not in sentences}
    if not train:
        return None
    for utterance in sorted(rest - train):
        skips.add(utterance, "a sentence of dev or test")
    if 2 * _seconds_of(parts["test"]) < _seconds_to_hold_out(_seconds_of(data)):
        log.info("the recordings have outgrown dev and test. --new-sets draws larger ones, for surer figures")
    return {"train": data.subset(train), "dev": parts["dev"], "test": parts["test"]}


def _seconds_of(data: DataDir) -> float:
    return sum(map(float, data.tables["utt2dur"].values()))


def _found_again(before: DataDir, data: DataDir) -> set[str]:
    """The utterances of `data` that lie where those of `before` did. In a renamed file, they have their words."""
    by_recording = defaultdict(list)
    by_words = {}
    for utterance in data.utterances:
        recording, start, end = place_of(data, utterance)
        by_recording[recording].append((utterance, start, end))
        by_words[data.tables["text"][utterance], round(end - start, 2)] = utterance
    found = set()
    for old in before.utterances:
        recording, start, end = place_of(before, old)
        text = before.tables["text"][old]
        candidates = []
        for utterance, new_start, new_end in by_recording[recording]:
            shared = (min(end, new_end) - max(start, new_start)) / (max(end, new_end) - min(start, new_start))
            if shared > 0.5:
                candidates.append((data.tables["text"][utterance] == text, shared, utterance))
        if match := max(candidates)[-1] if candidates else by_words.get((text, round(end - start, 2))):
            found.add(match)
    return found


def without_shared_speech(parts: dict[str, DataDir], jobs: Jobs, skips: Skips) -> dict[str, list[str]]:
    """The utterances of each set that remain once no speech is in two.

    Speakers may talk at once, and a folder may have one recording twice, with other transcripts.
    """
    kept = [parts["test"]]
    for name in ("dev", "train"):
        kept.append(HeldOutSpeech(kept, jobs).removed_from(parts[name], skips))
    return {name: data.utterances for name, data in zip(("test", "dev", "train"), kept, strict=True)}
