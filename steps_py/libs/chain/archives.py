"""The archives of the phases, as lists of the examples that Kaldi has made. Both kinds of recipe read such lists."""

from __future__ import annotations

import subprocess
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from steps_py.libs.chain.schedule import Examples, Phases, Schedule, deal
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, excerpt, log
from utils_py.feat.stored import num_frames
from utils_py.io.textfile import read_lines, split_key, write_lines

_CHECK_EGS = Path(__file__).resolve().parents[2] / "check_egs.sh"


@dataclass(frozen=True)
class Speech:
    """A data dir, and which of its utterances are synthetic. Where none is real, all count as real."""

    data: DataDir
    synthetic: frozenset[str]

    @classmethod
    def read(cls, path: Path) -> Speech:
        data = DataDir.read(path, need=["feats.scp"])
        return cls(data, frozenset(data.synthetic if data.utt2spk.keys() - data.synthetic else ()))

    @property
    def real(self) -> list[str]:
        return [utterance for utterance in self.data.utterances if utterance not in self.synthetic]

    def frames(self, utterances: Iterable[str]) -> int:
        return sum(num_frames(self.data, utterance) for utterance in utterances)

    def examples(self, scps: Iterable[Path], key_fields: int) -> tuple[Examples, Examples]:
        """The real and the synthetic examples. A key is an utterance's id, and `key_fields` more after dashes."""
        lines: dict[str, list[str]] = {}
        for scp in scps:
            for number, line in read_lines(scp):
                utterance = split_key(line)[0].rsplit("-", key_fields)[0]
                if utterance not in self.data.utt2spk:
                    raise TrisynthError(
                        f"{scp}: line {number} is from {excerpt(utterance)}, which {self.data.path} lacks. "
                        "Pass the data dir that the examples were made from as --feat-dir."
                    )
                lines.setdefault(utterance, []).append(line)

        def of(utterances: set[str]) -> Examples:
            return Examples(sorted(line for name in utterances for line in lines[name]), self.frames(utterances))

        return of(lines.keys() - self.synthetic), of(lines.keys() & self.synthetic)


@dataclass(frozen=True)
class Archives:
    """What write_archives() wrote. With `epochs`, Kaldi takes each of the `count` archives once."""

    count: int
    epochs: float
    # The lines of the last archive, which are in a random order.
    last: list[str]

    def in_place_of(self, scp: Path) -> list[str]:
        """As many examples as one of Kaldi's subsets has, but mixed as at the end of training."""
        return list(islice(cycle(self.last), sum(1 for _ in read_lines(scp))))


def write_archives(
    examples: tuple[Examples, Examples],
    per_pass: int,
    schedule: Schedule,
    phases: Phases,
    seed: int,
    path_of: Callable[[int], Path],
) -> Archives:
    """Write an scp file for each archive, numbered from 1. The real speech alone would fill `per_pass` archives."""
    real, synthetic = examples
    planned = schedule.archives(per_pass)
    jobs = schedule.jobs(planned)
    if not (jobs and real.lines):
        raise TrisynthError(
            f"{schedule.epochs:g} epochs of the {len(real.lines)} real examples fill no iteration. "
            "Ask for more epochs, or for fewer jobs."
        )
    frames = real.frames / per_pass
    lines: list[str] = []
    for number, lines in enumerate(deal(real, synthetic, phases.shares(jobs), frames, np.random.default_rng(seed)), 1):
        write_lines(path_of(number), lines)
    log.info("%d iterations, on %d archives of %d frames each", len(jobs), sum(jobs), frames)
    return Archives(sum(jobs), schedule.epochs_for(planned, sum(jobs)), lines)


def check_egs(data: Path, egs: Path, report: Path) -> None:
    """Refuse examples of which Kaldi has dropped too many. Else write the count into `report`."""
    check = subprocess.run([_CHECK_EGS, data, egs], stdout=subprocess.PIPE, text=True, check=False)
    if check.returncode:
        raise TrisynthError(check.stdout.strip())
    log.info("%s", check.stdout.strip())
    write_lines(report, [check.stdout.strip()])


def run_kaldi(*words: object) -> None:
    """Run one of Kaldi's scripts, with its own output."""
    script = Path(str(words[0]))
    if not script.is_file():
        raise TrisynthError(f"{script}: no such file. Run this in a recipe dir, which has Kaldi's steps/.")
    if status := subprocess.run(list(map(str, words)), check=False).returncode:
        raise TrisynthError(f"Kaldi's {script} failed with status {status}. Its messages above say why.")
