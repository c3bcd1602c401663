"""Speed perturbation: copies of a data dir's audio that play slower and faster."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from utils_py.data.audio import Audio, cut_utterance, encode_wav, read_recording
from utils_py.data.datadir import DataDir
from utils_py.data.tables import kind_of
from utils_py.io.textfile import spell_seconds
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output

_STALE = ("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames", "utt2dur")
# Factors count in hundredths, which keeps the resampling filter short.
_STEPS = 100


@dataclass(frozen=True)
class _Resampler:
    data: DataDir
    factors: Sequence[float]

    def __call__(self, utterances: list[str]) -> list[tuple[str, float, bytes, float]]:
        """The WAV file and the seconds of each copy of utterances that share a recording."""
        whole, copies = read_recording(self.data, self.data.recording(utterances[0])), []
        for utterance in utterances:
            samples = cut_utterance(self.data, utterance, whole).samples
            for factor in self.factors:
                claimed = Audio(samples, round(factor * _STEPS))
                played = np.column_stack([claimed.mono(_STEPS, channel) for channel in range(samples.shape[1])])
                copies.append((utterance, factor, encode_wav(played, whole.rate), len(played) / whole.rate))
        return copies


def speed_copies(data: DataDir, factors: Sequence[float], out: Output, jobs: Jobs) -> DataDir:
    """Write the audio into `out`, and return the tables of the copies alone. Each has a speaker of its own."""
    inherited = {name: table for name, table in data.without_audio().tables.items() if name not in _STALE}
    runs = [list(run) for _, run in groupby(data.utterances, data.recording)]
    copies = (copy for batch in jobs.map(_Resampler(data, factors), runs, "resampling") for copy in batch)
    tables: defaultdict[str, dict[str, str]] = defaultdict(dict)
    (out.staging / "wav").mkdir()
    synthetic = data.synthetic
    for number, (utterance, factor, content, seconds) in enumerate(copies, 1):
        prefix, file = f"sp{factor:g}-", f"wav/{number:06d}.wav"
        name, speaker = prefix + utterance, data.utt2spk[utterance]
        (out.staging / file).write_bytes(content)
        for table, rows in inherited.items():
            if (key := speaker if kind_of(table).scope == "speaker" else utterance) in rows:
                tables[table][prefix + key] = rows[key]
        tables["utt2spk"][name], tables["wav.scp"][name] = prefix + speaker, str(out.final / file)
        tables["utt2uniq"].setdefault(name, utterance)
        if utterance not in synthetic:
            tables["utt2origin"][name] = "speed"
        if "segments" in data.tables:
            tables["segments"][name] = f"{name} 0 {spell_seconds(max(seconds, 1e-4))}"
        for table, rows in data.tables.items():
            if table.startswith("reco2") and table not in ("reco2dur", "reco2file_and_channel") and rows:
                tables[table][name] = rows.get(data.recording(utterance)) or min(rows.values())
    return DataDir(out.final, dict(tables))


def without_features(data: DataDir) -> DataDir:
    return data.with_tables({}, without=_STALE)
