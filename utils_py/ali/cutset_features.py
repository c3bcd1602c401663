"""The features of lhotse's cuts: their scale against Kaldi's, and writing them as data dirs.

Kaldi keeps samples as 16-bit integers and lhotse between -1 and 1, so lhotse's log energies lie lower by a constant.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.data.audiofile import FULL_SCALE, Audio
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, import_extra
from utils_py.feat.config import FeatureConfig
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features
from utils_py.runtime.outputs import Output

# By so much: 20.8.
LOG_ENERGY_GAP = 2 * math.log(FULL_SCALE)
# No log energy of lhotse's is lower.
LHOTSE_LOG_FLOOR = math.log(np.finfo(np.float32).eps)
# The mean of so many cuts tells the two scales apart.
_SAMPLED_CUTS = 30
# The options of Kaldi's that give lhotse's Fbank, but for the scale.
_LHOTSE_FBANK = {"dither": 0.0, "snip-edges": False, "high-freq": -400.0}
# On Kaldi's scale, the mean log mel energy of speech is above this, and on lhotse's below.
_MIDDLE_LEVEL = 3.0


def mean_frame(cuts: Iterable[Any]) -> np.ndarray | None:
    """(dim,), over the first few cuts. None if they have no features yet."""
    matrices = [cut.load_features() for cut in islice(cuts, _SAMPLED_CUTS) if cut.has_features]
    return np.concatenate(matrices).mean(axis=0) if matrices else None


def write_filterbanks(cuts: Any, directory: Path) -> DataDir:
    """A data dir of the transcribed supervisions, with filterbanks on Kaldi's scale and no audio.

    A cut that has no features gets those of lhotse's Fbank.
    """
    lhotse = import_extra("lhotse")
    single = cuts.trim_to_supervisions(keep_overlapping=False)
    transcribed = [cut for cut in single if cut.supervisions and cut.supervisions[0].text]
    if not transcribed:
        raise TrisynthError("the CutSet has no supervision with text. Expected cuts with transcripts.")
    transcribed.sort(key=_speaker)
    by_id = {f"cut{number:08d}": cut for number, cut in enumerate(transcribed)}
    first = transcribed[0]
    if first.has_features and "fbank" not in first.features_type:
        raise TrisynthError(
            f"the cut {first.id} has features of the type {first.features_type}. Expected filterbanks: "
            "pass cuts.drop_features(), and those of lhotse's Fbank are computed."
        )
    extractor = lhotse.Fbank(lhotse.FbankConfig(sampling_rate=first.sampling_rate))

    def features_of(cut: Any) -> np.ndarray:
        if cut.has_features:
            return cut.load_features()
        channels = cut.resample(first.sampling_rate).load_audio()  # (channels, samples)
        speech = Audio(channels.T * FULL_SCALE, first.sampling_rate).nearest_channel(-1)
        return extractor.extract(channels[[speech]], first.sampling_rate)

    sample = np.concatenate([features_of(cut) for cut in transcribed[:_SAMPLED_CUTS]])
    gap = LOG_ENERGY_GAP if sample.mean() < _MIDDLE_LEVEL else 0.0
    shift = first.frame_shift or extractor.frame_shift
    analysis = {"sample-frequency": float(first.sampling_rate), "frame-shift": 1000 * shift}
    config = FeatureConfig.default("fbank", _LHOTSE_FBANK | analysis | {"num-mel-bins": sample.shape[1]})
    tables = {
        "utt2spk": {name: _speaker(cut) for name, cut in by_id.items()},
        "text": {name: " ".join(cut.supervisions[0].text.split()) for name, cut in by_id.items()},
        "utt2origin": {name: "synthetic" if _is_synthetic(cut) else "real" for name, cut in by_id.items()},
    }
    matrices = ((name, features_of(cut) + gap) for name, cut in by_id.items())
    return _write(DataDir(directory, tables, shift), matrices, config)


def write_cepstra(filterbanks: DataDir, directory: Path) -> None:
    """A data dir with 13 cepstra of the same frames, which suit a GMM."""
    config = FeatureConfig.read(filterbanks.path / "conf/fbank.conf").cepstra(every=1)
    to_cepstra = config.type.from_log_mel(config.values)  # (mel channels, cepstra)
    matrices = ((name, load_features(filterbanks, name) @ to_cepstra) for name in filterbanks.utterances)
    _write(DataDir(directory, filterbanks.tables, filterbanks.frame_shift), matrices, config)


def _write(data: DataDir, matrices: Iterable[tuple[str, np.ndarray]], config: FeatureConfig) -> DataDir:
    data.path.mkdir()
    skips = Skips()
    data = config.attach_to(with_stored_features(data, matrices, "float", Output(data.path, data.path), skips))
    data.write(data.path)
    skips.report()
    return data


def _is_synthetic(cut: Any) -> bool:
    """As cut_in_memory() and export-lhotse mark it."""
    return bool((getattr(cut, "custom", None) or {}).get("synthetic"))


def _speaker(cut: Any) -> str:
    return "_".join((cut.supervisions[0].speaker or "").split()) or "unknown"
