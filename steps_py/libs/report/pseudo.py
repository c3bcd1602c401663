"""The report's section on whether the frames of pseudo-utterances are spread as real ones are.

Its histograms follow Figures 7 and 9 of Ghaffarzadegan, Bořil and Hansen.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from steps_py.libs.report import charts, html
from steps_py.libs.report.work import Work
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats

_MAXIMUM_UTTERANCES = 1000
_FEATURES_SHOWN = 2


def _normalised_sample(data: DataDir) -> list[np.ndarray]:
    """(frames, features) less the speaker's mean, for each of some utterances that are spread evenly over the dir."""
    stats = speaker_stats(data)
    stride = 1 + len(data.utt2spk) // _MAXIMUM_UTTERANCES
    return [
        Pipeline().normalise(load_features(data, utterance), stats[data.utt2spk[utterance]])
        for utterance in data.utterances[::stride]
    ]


def _neighbour_distances(utterances: Sequence[np.ndarray]) -> np.ndarray:
    """The Euclidean distance from each frame to the next, within each (frames, features) matrix."""
    return np.concatenate([np.linalg.norm(np.diff(frames, axis=0), axis=1) for frames in utterances])


def distributions(work: Work) -> Iterator[str]:
    """The first dir from sample-pseudo, against the speech that its UBM was fitted to."""
    outputs = work.made_by("sample-pseudo")
    if not outputs:
        return
    output = outputs[0]
    ubm_data = output.input("ubm-data") or output.required_input("data")
    real = _normalised_sample(DataDir.read(ubm_data, need=["feats.scp"]))
    # Pseudo-utterances may be stored with their deltas.
    num_features = real[0].shape[1]
    pseudo = [frames[:, :num_features] for frames in _normalised_sample(output.data)]
    yield html.paragraph(
        f"The frames of {work.name(output)} should be spread as real ones are, and after Frame-Shuffling should "
        "lie as near their neighbours."
    )

    real_frames = np.concatenate(real)
    pseudo_frames = np.concatenate(pseudo)
    histograms = []
    for feature in range(min(_FEATURES_SHOWN, num_features)):
        values = {"real": real_frames[:, feature], "pseudo": pseudo_frames[:, feature]}
        histograms.append(charts.histograms(f"Feature {feature}", "Value, less the speaker's mean", values))
    distances = {"real": _neighbour_distances(real), "pseudo": _neighbour_distances(pseudo)}
    histograms.append(charts.histograms("Neighbouring frames", "Distance", distances))
    yield html.grid(map(html.figure, histograms))
