"""Labelling the segments, and choosing the stretches to train on."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from steps_py.libs.labelling.calibration import Calibration
from steps_py.libs.labelling.stretches import Stretch, joined, stretches_of
from steps_py.libs.labelling.teacher import Teacher
from steps_py.libs.speech.segment_dirs import batches_of
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import num_frames
from utils_py.runtime.checkpoints import checkpointed_map
from utils_py.runtime.jobs import Jobs

KEPT = "kept"
NO_WORDS = "no words recognised"
UNSURE = "low confidence"
UNSURE_SPEAKER = "low confidence throughout, as in another language"
# Fewer phones than this are as often a cough or a note of music as a word.
_MIN_PHONES = 3

# By utterance.
Labels = Mapping[str, list[Stretch]]
# By verdict, which is KEPT or a reason to drop them: stretches, each after the utterance id of its segment.
Selection = dict[str, list[tuple[str, Stretch]]]


def label_segments(data: DataDir, teacher: Teacher, lm_weight: float, jobs: Jobs, scratch: Path) -> Labels:
    """`data` has the teacher's features. A speaker-adapted teacher adapts anew to each batch."""
    task = partial(_label_batch, data, teacher, lm_weight)
    labels: dict[str, list[Stretch]] = {}
    for batch in checkpointed_map(jobs, task, batches_of(data), "labelling", scratch):
        labels.update(batch)
    return labels


def _label_batch(data: DataDir, teacher: Teacher, lm_weight: float, utterances: list[str]) -> Labels:
    # A recogniser knows the dirs that it has decoded by their paths.
    batch = replace(data.subset(utterances), path=data.path / utterances[0])
    assert batch.frame_shift is not None
    return {
        utterance: stretches_of(words, num_frames(batch, utterance), batch.frame_shift)
        for utterance, words in zip(utterances, teacher.label(batch, lm_weight), strict=True)
    }


def select_stretches(data: DataDir, labels: Labels, calibration: Calibration) -> Selection:
    """Neighbours that are both kept, or dropped for one reason, are joined again."""
    selection: Selection = defaultdict(list, {KEPT: []})
    confidence_of = _speaker_confidences(data, labels)
    for utterance in data.utterances:
        if not labels[utterance]:
            selection[NO_WORDS].append((utterance, Stretch([], 0, num_frames(data, utterance), 0.0)))
            continue
        is_unsure_speaker = confidence_of[data.utt2spk[utterance]] < calibration.min_speaker_confidence
        for verdict, stretch in _verdicts(labels[utterance], calibration.min_stretch_confidence):
            selection[UNSURE_SPEAKER if is_unsure_speaker else verdict].append((utterance, stretch))
    return selection


def _verdicts(stretches: list[Stretch], min_confidence: float) -> Iterator[tuple[str, Stretch]]:
    for is_sure, run in groupby(stretches, lambda stretch: stretch.confidence >= min_confidence):
        stretch = joined(list(run))
        if not is_sure:
            yield UNSURE, stretch
        elif sum(word.num_phones for word in stretch.words) < _MIN_PHONES:
            yield NO_WORDS, stretch
        else:
            yield KEPT, stretch


def _speaker_confidences(data: DataDir, labels: Labels) -> dict[str, float]:
    """The mean over each speaker's frames."""
    totals = defaultdict[str, float](float)
    frames = Counter[str]()
    for utterance, stretches in labels.items():
        for stretch in stretches:
            totals[data.utt2spk[utterance]] += stretch.confidence * (stretch.end - stretch.start)
            frames[data.utt2spk[utterance]] += stretch.end - stretch.start
    return {speaker: total / frames[speaker] for speaker, total in totals.items()}
