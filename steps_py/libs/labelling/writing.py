"""Writing the stretches that were kept as a data dir, and saying what became of the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.labelling.calibration import Calibration
from steps_py.libs.labelling.selection import KEPT, Selection
from steps_py.libs.labelling.stretches import Stretch
from steps_py.libs.speech.detection import ScannedRecording
from steps_py.libs.speech.segment_dirs import recording_id, utterance_id
from utils_py.data.datadir import MACHINE_MARK, DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.durations import utterance_duration
from utils_py.feat.extraction import with_new_features, with_stored_features
from utils_py.feat.stored import load_features
from utils_py.io.location import entry_of
from utils_py.io.spreadsheet import read_rows, write_rows
from utils_py.io.textfile import format_seconds, read_json, read_lines, write_json, write_lines
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output, link_or_copy

_SUMMARY = "labels.json"
_DROPPED = "dropped.tsv"
_FORMAT = "trisynth-labels"
_VERSION = 1
_NO_SPEECH = "no speech"


def read_dev_rate(directory: Path) -> float:
    """The phone error rate on dev of the teacher that labelled this dir."""
    rate = read_json(directory / _SUMMARY, _FORMAT, _VERSION).get("dev_rate")
    if not isinstance(rate, int | float):
        raise TrisynthError(f"{directory / _SUMMARY}: has no dev_rate. Run trisynth label again, with --dev.")
    return rate


def read_confidences(directory: Path) -> dict[str, float]:
    """By recording: the teacher's mean confidence over the time of all that it heard there, kept or dropped."""
    data = DataDir.read(directory)
    try:
        rows = [
            (row[0], float(row[2]) - float(row[1]), float(row[3])) for row in list(read_rows(directory / _DROPPED))[1:]
        ]
        for utterance, _, _, seconds, _, confidence in (line.split() for _, line in read_lines(directory / "ctm")):
            rows.append((data.recording(utterance).removeprefix(f"{MACHINE_MARK}-"), float(seconds), float(confidence)))
    except (LookupError, ValueError):
        raise TrisynthError(f"{directory}: its ctm or {_DROPPED} is damaged. Run trisynth label again.") from None
    totals: dict[str, np.ndarray] = {}
    for recording, length, sureness in rows:
        totals[recording] = totals.get(recording, 0) + length * np.array([sureness, 1])
    return {recording: round(float(sure / length), 3) for recording, (sure, length) in totals.items() if length}


@dataclass(frozen=True)
class LabelWriter:
    """`segments` is the dir that was labelled, and `config` the options of its features, which are the teacher's."""

    scanned: Sequence[ScannedRecording]
    segments: DataDir
    config: FeatureConfig
    selection: Selection

    def write(self, student_config: FeatureConfig, out: Output, jobs: Jobs, skips: Skips) -> DataDir:
        """Write the archives, any copies of audio, ctm and dropped.tsv. Returns the tables, for the caller to write."""
        kept = {self._id(segment, stretch): (segment, stretch) for segment, stretch in self.selection[KEPT]}
        data = self._tables(kept, out.final)
        if student_config == self.config:
            data = with_stored_features(data, self._cut_features(kept), "float", out, skips)
            data = self.config.attach_to(replace(data, frame_shift=self.config.seconds_per_frame))
        else:
            data = with_new_features(data, student_config, "float", out, jobs, skips)
        write_lines(out.staging / "ctm", (line for name in data.utterances for line in self._ctm(name, kept[name][1])))
        write_rows(out.staging / _DROPPED, self._dropped_rows())
        return data.with_tables({"wav.scp": data.tables["wav.scp"] | self._keep_copies(data, out)})

    def write_summary(self, directory: Path, calibration: Calibration, new_words: int) -> None:
        minutes = {verdict: round(value, 2) for verdict, value in self.minutes().items()}
        summary = {"minutes": minutes, "new_words": new_words, **asdict(calibration)}
        write_json(directory / _SUMMARY, _FORMAT, _VERSION, summary)

    def minutes(self) -> dict[str, float]:
        """Of the audio that was kept, and of what was dropped for each reason."""
        minutes = {}
        for verdict, stretches in self.selection.items():
            minutes[verdict] = sum(each.end - each.start for _, each in stretches) * self.config.seconds_per_frame / 60
        speech = sum(utterance_duration(self.segments, name, None) for name in self.segments.utt2spk)
        return minutes | {_NO_SPEECH: max(sum(recording.seconds for recording in self.scanned) - speech, 0) / 60}

    def _place(self, segment: str, stretch: Stretch) -> tuple[str, float, float]:
        """The recording, and the start and the end in seconds of audio that gives just the stretch's frames."""
        recording, segment_start, segment_end = self.segments.tables["segments"][segment].split()
        start = float(segment_start) + stretch.start * self.config.shift / self.config.rate
        end = start + self.config.num_samples(stretch.end - stretch.start) / self.config.rate
        return recording, start, min(end, float(segment_end))

    def _id(self, segment: str, stretch: Stretch) -> str:
        recording, start, _ = self._place(segment, stretch)
        return utterance_id(self.segments.utt2spk[segment], recording, start)

    def _tables(self, kept: dict[str, tuple[str, Stretch]], path: Path) -> DataDir:
        tables: dict[str, dict[str, str]] = {name: {} for name in ("utt2spk", "segments", "text", "utt2dur")}
        for utterance, (segment, stretch) in kept.items():
            recording, start, end = self._place(segment, stretch)
            tables["utt2spk"][utterance] = self.segments.utt2spk[segment]
            tables["segments"][utterance] = f"{recording} {format_seconds(start)} {format_seconds(end)}"
            tables["text"][utterance] = " ".join(timed.word.name for timed in stretch.words)
            tables["utt2dur"][utterance] = format_seconds(end - start)
        return DataDir(path, tables | {"wav.scp": self.segments.tables["wav.scp"]}).subset(kept)

    def _cut_features(self, kept: dict[str, tuple[str, Stretch]]) -> Iterator[tuple[str, np.ndarray]]:
        for utterance, (segment, stretch) in sorted(kept.items()):
            yield utterance, load_features(self.segments, segment)[stretch.start : stretch.end]

    def _ctm(self, utterance: str, stretch: Stretch) -> Iterator[str]:
        shift = self.config.seconds_per_frame
        for timed in stretch.words:
            times = f"{(timed.start - stretch.start) * shift:.2f} {(timed.end - timed.start) * shift:.2f}"
            yield f"{utterance} 1 {times} {timed.word.name} {timed.confidence:.2f}"

    def _dropped_rows(self) -> Iterator[tuple[str, ...]]:
        yield "recording", "start", "end", "confidence", "reason", "words"
        rows = [
            (*self._place(segment, stretch), stretch.confidence, reason, [timed.word.name for timed in stretch.words])
            for reason, stretches in self.selection.items()
            if reason != KEPT
            for segment, stretch in stretches
        ]
        for recording, start, end, confidence, reason, words in sorted(rows):
            name = recording.removeprefix(f"{MACHINE_MARK}-")
            yield name, f"{start:.2f}", f"{end:.2f}", f"{confidence:.2f}", reason, " ".join(words)

    def _keep_copies(self, data: DataDir, out: Output) -> dict[str, str]:
        """Give the output the copies of audio that it uses, and return their new entries in wav.scp."""
        entries = {}
        for recording in self.scanned:
            if recording.is_copy and recording_id(recording) in data.tables["wav.scp"]:
                name = Path("wav", recording.wav.name)
                link_or_copy(recording.wav, out.staging / name)
                entries[recording_id(recording)] = entry_of(out.final / name)
        return entries
