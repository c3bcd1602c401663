"""Speed perturbation: copies of a data dir's audio that play slower and faster."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, groupby

import numpy as np

from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import Audio, encode_wav
from utils_py.data.datadir import DataDir
from utils_py.data.tables import kind_of
from utils_py.io.textfile import format_seconds
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output

# Tables that no longer hold once the audio has another length.
_STALE_TABLES = ("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames", "utt2dur")
_STALE_RECORDING_TABLES = ("reco2dur", "reco2file_and_channel")
# Audio is resampled as if from `factor` times this rate to this rate. So factors count in hundredths,
# which keeps the resampling filter short.
_NOMINAL_RATE = 100
# A segment must end after it starts, even if its audio is empty.
_MIN_SEGMENT_SECONDS = 1e-4


@dataclass(frozen=True)
class _SpeedCopy:
    """One utterance at one speed."""

    original: str
    factor: float
    wav: bytes
    seconds: float

    @property
    def prefix(self) -> str:
        """Goes before the ids of the utterance and its speaker, as in Kaldi's perturb_data_dir_speed.sh."""
        return f"sp{self.factor:g}-"

    @property
    def utterance(self) -> str:
        return self.prefix + self.original


def speed_copies(data: DataDir, factors: Sequence[float], out: Output, jobs: Jobs) -> DataDir:
    """Resample each utterance to play `factor` times as fast, for each factor (Ko et al. 2015).

    Writes the audio into `out`, and returns the tables of the copies alone. Each speed makes a new speaker.
    """
    inherited = without_features(data.without_audio())
    synthetic = data.synthetic
    by_recording = [list(utterances) for _, utterances in groupby(data.utterances, data.recording)]
    batches = jobs.map(_Resampler(data, factors), by_recording, "resampling")
    tables: defaultdict[str, dict[str, str]] = defaultdict(dict)
    (out.staging / "wav").mkdir()
    for number, copy in enumerate(chain.from_iterable(batches), 1):
        wav_name = f"wav/{number:06d}.wav"
        (out.staging / wav_name).write_bytes(copy.wav)
        _inherit_rows(tables, inherited, copy)
        tables["utt2spk"][copy.utterance] = copy.prefix + data.utt2spk[copy.original]
        tables["wav.scp"][copy.utterance] = str(out.final / wav_name)
        tables["utt2uniq"].setdefault(copy.utterance, copy.original)
        if copy.original not in synthetic:
            tables["utt2origin"][copy.utterance] = "speed"
        _add_recording_rows(tables, data, copy)
    return DataDir(out.final, dict(tables))


def without_features(data: DataDir) -> DataDir:
    """The same dir without its features, CMVN statistics and utterance lengths."""
    return data.with_tables({}, without=_STALE_TABLES)


@dataclass(frozen=True)
class _Resampler:
    data: DataDir
    factors: Sequence[float]

    def __call__(self, utterances: list[str]) -> list[_SpeedCopy]:
        """The copies of utterances that share a recording, which is read once."""
        copies = []
        for utterance, audio in zip(utterances, utterance_audio(self.data, utterances), strict=True):
            for factor in self.factors:
                resampled = _change_speed(audio.samples, factor)
                seconds = len(resampled) / audio.rate
                copies.append(_SpeedCopy(utterance, factor, encode_wav(resampled, audio.rate), seconds))
        return copies


def _change_speed(samples: np.ndarray, factor: float) -> np.ndarray:
    """From (samples, channels) to (samples / factor, channels)."""
    audio = Audio(samples, rate=round(factor * _NOMINAL_RATE))
    return np.column_stack([audio.mono(_NOMINAL_RATE, channel) for channel in range(samples.shape[1])])


def _inherit_rows(tables: defaultdict[str, dict[str, str]], source: DataDir, copy: _SpeedCopy) -> None:
    """Give the copy and its speaker the rows of the original and its speaker, such as text and spk2gender."""
    for name, rows in source.tables.items():
        key = source.utt2spk[copy.original] if kind_of(name).scope == "speaker" else copy.original
        if key in rows:
            tables[name][copy.prefix + key] = rows[key]


def _add_recording_rows(tables: defaultdict[str, dict[str, str]], source: DataDir, copy: _SpeedCopy) -> None:
    """Each copy is a whole recording, whose id is that of the utterance."""
    if "segments" in source.tables:
        end = format_seconds(max(copy.seconds, _MIN_SEGMENT_SECONDS))
        tables["segments"][copy.utterance] = f"{copy.utterance} 0 {end}"
    for name, rows in source.tables.items():
        if name.startswith("reco2") and name not in _STALE_RECORDING_TABLES and rows:
            tables[name][copy.utterance] = rows.get(source.recording(copy.original)) or min(rows.values())
