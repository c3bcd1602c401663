"""Measure the guard's two kinds of mistake, by drawing small dev sets from a large one.

    trisynth local/measure_guard data/dev exp/tune/ctc_speed exp/tune/ctc_speed_synthetic

The two dirs are from trisynth tune, with a model of phones. Errors are struck out at random from one of them, until the
second has exactly the gain that is wanted over the whole of dev.
So the utterances vary as they do between real systems.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.experiment.guard import is_worth_keeping
from steps_py.libs.scoring.dev_gain import DevGain
from steps_py.libs.scoring.errors import Errors, error_counts
from steps_py.libs.scoring.scores import Tuning
from utils_py.data.datadir import DataDir
from utils_py.feat.durations import utterance_duration
from utils_py.io.textfile import markdown_table
from utils_py.runtime.jobs import seeded
from utils_py.runtime.options import argument, option

# In percent of the control's errors.
_TRUE_GAINS = (10, 0, -5)
_DEV_SECONDS = (20, 120, 420)


@dataclass(frozen=True)
class Args:
    dev: Path = argument("the data dir that both were tuned on")
    control: Path = argument("dir from trisynth tune, for the control")
    candidate: Path = argument("the same for an arm with synthetic speech")
    draws: int = option(4000, "dev sets to draw for each cell of the table", minimum=1)


def run(args: Args) -> None:
    results = [Tuning.read(path) for path in (args.candidate, args.control)]
    candidate, control = (tuning.steadied or tuning.dev for tuning in results)
    utterances = sorted(candidate.by_utterance.keys() & control.by_utterance.keys())
    errors = error_counts([candidate, control], utterances)
    dev = DataDir.read(args.dev)
    seconds = np.array([utterance_duration(dev, utterance, None) for utterance in utterances])
    rng = seeded(0, "guard")
    rows = [("Dev, seconds", *(f"Kept at a true gain of {gain}%" for gain in _TRUE_GAINS))]
    for length in _DEV_SECONDS:
        size = max(round(length / seconds.mean()), 1)
        shares = [share_kept(errors, control.speed_copies, gain, size, args.draws, rng) for gain in _TRUE_GAINS]
        rows.append((str(length), *(f"{share:.1%}" for share in shares)))
    print("\n".join(markdown_table(rows)))


def share_kept(
    errors: np.ndarray, speed_copies: int, gain: float, size: int, draws: int, rng: np.random.Generator
) -> float:
    """The share of dev sets of `size` utterances on which the guard keeps the candidate.

    errors: (2, utterances), the candidate's and the control's.
    """
    kept = 0
    for _ in range(draws):
        drawn = _with_gain(errors, gain, rng)[:, rng.integers(errors.shape[1], size=size)]
        ours, theirs = (
            [Errors({str(n): [0, count, 0, 0] for n, count in enumerate(row)}, speed_copies)] for row in drawn.tolist()
        )
        kept += is_worth_keeping(DevGain.of(ours, theirs))
    return kept / draws


def _with_gain(errors: np.ndarray, gain: float, rng: np.random.Generator) -> np.ndarray:
    totals = errors.sum(axis=1)
    ratio = 1 - gain / 100
    wanted = (min(totals[0], round(ratio * totals[1])), min(totals[1], round(totals[0] / ratio)))
    return np.array([rng.multivariate_hypergeometric(row, total) for row, total in zip(errors, wanted, strict=True)])
