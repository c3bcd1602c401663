"""A scratch recipe dir in which Kaldi's scripts run.

They write into the dirs that they read, and break on paths with spaces, so they get copies under plain names.
"""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, excerpt
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.textfile import write_lines
from utils_py.lang.langdir import copy_lang
from utils_py.runtime.jobs import JobOptions, find_launcher
from utils_py.runtime.outputs import Output

_SCRIPTS = "egs/wsj/s5"


@dataclass(frozen=True)
class Workspace:
    path: Path
    # The value of --cmd for Kaldi's scripts.
    cmd: str

    def run(self, *command: object) -> None:
        words = [str(word) for word in command]
        log = self.path / f"{Path(words[0]).stem}.log"
        with log.open("w") as output:
            shell = ["bash", "-c", '. ./path.sh && exec "$@"', "bash", *words]
            process = subprocess.Popen(
                shell, cwd=self.path, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )
            try:
                status = process.wait()
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
        if status != 0:
            last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            raise TrisynthError(
                f"Kaldi's {words[0]} failed ({excerpt(last, 200)}). Read {log} and the logs that it names, "
                "remove the cause, and run again."
            )

    def script(self, name: str, *arguments: object) -> None:
        self.run(f"steps/{name}.sh", "--cmd", self.cmd, *arguments)

    def define(self, function: str) -> None:
        """Put a shell function in the place of a program that the scripts call."""
        with (self.path / "path.sh").open("a") as file:
            file.write(function + "\n")

    def add_data(self, data: DataDir, name: str) -> str:
        (self.path / name).mkdir()
        cmvn = write_arrays(self.path / name / "cmvn.ark", speaker_stats(data), Path(name, "cmvn.ark"), "double")
        data.absolute().with_tables({"cmvn.scp": cmvn}).write(self.path / name)
        return name

    def add_lang(self, lang: Path, name: str) -> str:
        copy_lang(lang, self.path / name)
        return name


def _kaldi_root() -> Path:
    root = os.environ.get("KALDI_ROOT", "")
    for needed in (f"{_SCRIPTS}/steps/train_mono.sh", "src/gmmbin/gmm-est"):
        if not root or not Path(root, needed).is_file():
            found = f"is {root}, which has no {needed}" if root else "is not set"
            raise TrisynthError(f"KALDI_ROOT {found}. Point it at a compiled Kaldi, or use --engine embedded.")
    return Path(root).resolve()


@contextmanager
def open_workspace(jobs: JobOptions, out: Output) -> Iterator[Workspace]:
    """On success only the logs remain; after a failure, everything does."""
    root = _kaldi_root()
    out.logs.mkdir(exist_ok=True)
    path = Path(tempfile.mkdtemp(prefix="kaldi-", dir=out.logs))
    for name in ("steps", "utils"):
        (path / name).symlink_to(root / _SCRIPTS / name)
    python = shlex.quote(str(Path(sys.executable).parent))
    write_lines(
        path / "path.sh",
        [
            f"export KALDI_ROOT={shlex.quote(str(root))} LC_ALL=C",
            f'export PATH="$PWD/utils:$KALDI_ROOT/tools/openfst/bin":{python}:"$PATH"',
            '. "$KALDI_ROOT/tools/config/common_path.sh"',
        ],
    )
    yield Workspace(path, " ".join(find_launcher(jobs.cmd)) or f"run.pl --max-jobs-run {jobs.nj}")
    for log in [*path.glob("*.log"), *path.glob("model/log/*.log")]:
        log.replace(out.logs / log.name)
    shutil.rmtree(path, ignore_errors=True)
