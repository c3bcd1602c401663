"""The data and the models that every measurement starts from, and timing a command."""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log

MFCC = Path(__file__).resolve().parents[2] / "conf/mfcc.conf"
TRISYNTH = (sys.executable, "-c", "import sys; from steps_py.cli import main; sys.exit(main())")
EMBEDDED = "--engine=embedded"
# A process starts with the peak memory of the one that forked it, so a small one does that.
_TIMER = """import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
sys.exit(status)"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    # The peak resident memory of the largest process.
    megabytes: float


def timed(*command: object) -> Cost:
    words = list(map(str, command))
    # An installed package has its bytecode, so ours may keep it too.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    done = subprocess.run([sys.executable, "-c", _TIMER, *words], env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        raise TrisynthError(
            f"{' '.join(words[3:] if words[1] == '-c' else words)} failed: {done.stderr.strip().rpartition(chr(10))[2]}"
        )
    return Cost(*map(float, done.stdout.split()))


def trisynth(*words: object) -> Cost:
    cost = timed(*TRISYNTH, *words)
    if words[0] not in ("--help", "validate"):
        log.info("%s: %.1f s, %.0f MB", words[0], cost.seconds, cost.megabytes)
    return cost


def hours_of(data: Path) -> float:
    found = DataDir.read(data)
    return sum(map(int, found.tables["utt2num_frames"].values())) * (found.frame_shift or 0.01) / 3600


def describe_machine() -> str:
    cpus = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.is_file() else None
    versions = ", ".join(f"{library} {metadata.version(library)}" for library in ("numpy", "numba"))
    cores = len(os.sched_getaffinity(0))
    return f"{name[1] if name else platform.machine()}, {cores} core(s); Python {platform.python_version()}, {versions}"


@dataclass(frozen=True)
class Bench:
    work: Path
    lang: Path
    leaves: int
    gaussians: int

    @classmethod
    def prepare(cls, train: Path, dev: Path, test: Path, lang: Path, work: Path, leaves: int, gaussians: int) -> Bench:
        bench = cls(work.resolve(), lang.resolve(), leaves, gaussians)
        jobs = f"--nj={len(os.sched_getaffinity(0))}"
        for name, source in (("train", train), ("dev", dev), ("test", test)):
            trisynth("copy-data", source, bench.work / f"{name}_audio")
            trisynth("make-feats", jobs, f"--feat-config={MFCC}", bench.work / f"{name}_audio", bench.work / name)
        trisynth("make-lm", bench.train, bench.lang, bench.work / "lm")
        bench.train_gmms(bench.work, jobs)
        trisynth("align", EMBEDDED, jobs, bench.train, bench.lang, bench.work / "tri", bench.ali)
        return bench

    @property
    def train(self) -> Path:
        return self.work / "train"

    @property
    def ali(self) -> Path:
        return self.work / "tri_ali"

    def train_gmms(self, exp: Path, jobs: str) -> float:
        """Makes exp/tri, and returns the seconds taken."""
        common, size = (
            (EMBEDDED, jobs, self.train, self.lang),
            (f"--leaves={self.leaves}", f"--gaussians={self.gaussians}"),
        )
        steps = (
            ("train-mono", *common, exp / "mono"),
            ("align", *common, exp / "mono", exp / "mono_ali"),
            ("train-tri", *size, *common, exp / "mono_ali", exp / "tri"),
        )
        return sum(trisynth(*step).seconds for step in steps)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.work) as name:
            yield Path(name)
