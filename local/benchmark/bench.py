"""The data and the models that every measurement starts from."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from local.benchmark.timing import num_cores, trisynth
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir

MFCC_CONF = Path(__file__).resolve().parents[2] / "conf/mfcc.conf"
EMBEDDED = "--engine=embedded"
SECONDS_AN_HOUR = 3600


def hours_of(data_dir: Path) -> float:
    """The length of a data dir, counted from its frames."""
    data = DataDir.read(data_dir)
    frames = sum(map(int, data.tables["utt2num_frames"].values()))
    return frames * (data.frame_shift or USUAL_FRAME_SHIFT) / SECONDS_AN_HOUR


@dataclass(frozen=True)
class Bench:
    """A work dir with the data dirs train, dev and test, the phone bigram lm, and the alignments tri_ali."""

    work: Path
    lang: Path
    # The size of every triphone model.
    leaves: int
    gaussians: int
    # Pronunciations of the dev and test words that the lang dir lacks.
    lexicon: Path | None = None

    def prepare(self, train: Path, dev: Path, test: Path) -> None:
        """Fill the work dir, on every core. None of this is reported."""
        nj = f"--nj={num_cores()}"
        for name, source in (("train", train), ("dev", dev), ("test", test)):
            audio = self.work / f"{name}_audio"
            trisynth("copy-data", source, audio)
            trisynth("make-feats", nj, f"--feat-config={MFCC_CONF}", audio, self.work / name)
        trisynth("make-lm", self.train, self.lang, self.work / "lm")
        self.train_gmms(self.work, num_cores())
        trisynth("align", EMBEDDED, nj, self.train, self.lang, self.work / "tri", self.ali)

    @property
    def train(self) -> Path:
        return self.work / "train"

    @property
    def dev(self) -> Path:
        return self.work / "dev"

    @property
    def ali(self) -> Path:
        return self.work / "tri_ali"

    @property
    def size_options(self) -> tuple[str, str]:
        """The options that give train-tri the size of the model."""
        return f"--leaves={self.leaves}", f"--gaussians={self.gaussians}"

    @property
    def lexicon_option(self) -> list[str]:
        return [f"--lexicon={self.lexicon}"] if self.lexicon else []

    def train_gmms(self, exp: Path, jobs: int) -> float:
        """Make `exp`/tri from a flat start, and return the seconds taken."""
        common = (EMBEDDED, f"--nj={jobs}", self.train, self.lang)
        costs = [
            trisynth("train-mono", *common, exp / "mono"),
            trisynth("align", *common, exp / "mono", exp / "mono_ali"),
            trisynth("train-tri", *self.size_options, *common, exp / "mono_ali", exp / "tri"),
        ]
        return sum(cost.seconds for cost in costs)

    def word_lm(self) -> Path:
        """A trigram of the training text, which is made when it is first asked for."""
        if not (self.work / "lm_word").is_dir():
            trisynth("make-lm", "--unit=word", "--order=3", self.train, self.lang, self.work / "lm_word")
        return self.work / "lm_word"

    def recogniser(self) -> Path:
        """The triphones with that trigram, for transcribe."""
        system = (self.word_lm(), self.work / "tri")
        trisynth("tune", EMBEDDED, f"--nj={num_cores()}", self.dev, *system, self.work / "tuned")
        trisynth("make-recogniser", f"--tuned={self.work / 'tuned'}", self.train, *system, self.work / "recogniser")
        return self.work / "recogniser"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A dir on the same disk as the work dir, which is removed afterwards."""
        with tempfile.TemporaryDirectory(dir=self.work) as name:
            yield Path(name)
