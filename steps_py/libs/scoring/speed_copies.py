"""Decoding speed-perturbed copies of a small dev set, so that luck counts for less.

Where a recogniser is unsure, a frame more or less decides. Much of what two systems differ by on a sentence is that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.scoring.errors import Errors, measure_of
from steps_py.libs.scoring.tuning import Transcriber
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import load_features, num_frames
from utils_py.io.archive import ArchiveWriter

_SPEEDS = (0.92, 0.96, 1.04, 1.08)
# Four minutes of speech are steady enough when decoded once.
_ENOUGH_FRAMES = 24_000


def errors_at_several_speeds(
    recogniser: Transcriber,
    dev: DataDir,
    references: Transcripts,
    setting: Setting,
    unperturbed: Errors,
    unit: str,
    scratch: Path,
) -> Errors | None:
    """The errors on dev as it is, `unperturbed`, plus those on its speed copies. None if dev is large enough alone."""
    if sum(num_frames(dev, utterance) for utterance in dev.utterances) >= _ENOUGH_FRAMES:
        return None
    totals = {utterance: np.array(counts) for utterance, counts in unperturbed.by_utterance.items()}
    for copy in _speed_copies(dev, scratch):
        hypotheses = recogniser.transcribe(copy, setting.lm_weight, setting.penalty)
        for utterance, counts in measure_of(unit)(references, hypotheses).by_utterance.items():
            totals[utterance] += counts
    return Errors({utterance: counts.tolist() for utterance, counts in totals.items()}, 1 + len(_SPEEDS), unperturbed)


def _speed_copies(dev: DataDir, scratch: Path) -> Iterator[DataDir]:
    """The dev set at each speed. Frames are dropped or repeated, which serves for features of any kind."""
    for speed in _SPEEDS:
        path = scratch / f"speed{speed}.ark"
        lengths = {}
        with ArchiveWriter(path, path, "float") as archive:
            for utterance in dev.utterances:
                features = load_features(dev, utterance)
                frames = (np.arange(max(int(len(features) / speed), 1)) * speed).astype(int)
                archive.add(utterance, features[frames])
                lengths[utterance] = str(len(frames))
        tables = {"feats.scp": archive.entries, "utt2num_frames": lengths}
        yield replace(dev.without_audio().with_tables(tables, without=("utt2dur", "vad.scp")), path=path)
