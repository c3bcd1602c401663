"""Output dirs that appear whole or not at all, and never replace what is not ours."""

from __future__ import annotations

import ctypes
import fcntl
import glob
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import JobFailure, JobsInterrupted, TrisynthError, examples, log
from utils_py.runtime.records import RECORD, Record, output_checksum

_BACKUP = ".backup"
# What Kaldi's scripts put into a dir and make again when it is gone.
_CACHE = re.compile(r"split\d+(utt)?|log|q")


@dataclass(frozen=True)
class Output:
    """A dir under construction: write into `staging`, but refer to files by their `final` paths."""

    final: Path
    staging: Path
    # Names the settings and inputs of the run, so that a later run knows whether the scratch files are its own.
    fingerprint: str = ""

    def scratch(self) -> Path:
        """A private dir for the files of jobs. It outlasts the run only if jobs were left unfinished."""
        path = _beside(self.final, f"work-{self.fingerprint}")
        path.mkdir(0o700, exist_ok=True)
        # Jobs pass pickles through it.
        if path.lstat().st_uid != self.staging.stat().st_uid:
            raise TrisynthError(f"{path}: belongs to another user. Delete it, or choose another output path.")
        return path

    @property
    def logs(self) -> Path:
        """Job logs stay here if the step fails, and move to log/ in the output if it succeeds."""
        return _beside(self.final, "log")

    def record(self) -> Record | None:
        """The record of what is at `final` now. Refuses to go on if that is somebody else's."""
        if not self.final.exists() or (self.final.is_dir() and not any(self.final.iterdir())):
            return None
        if not (self.final / RECORD).is_file():
            raise TrisynthError(
                f"{self.final}: exists, and has no {RECORD}, so trisynth did not make it and will not "
                "replace it. Choose another output path, or move this one away."
            )
        return Record.read(self.final)

    def is_intact(self, record: Record) -> bool:
        return all(
            (self.final / name).is_file() and output_checksum(self.final / name, self.final) == expected
            for name, expected in record.files.items()
        )

    def commit(self) -> None:
        if self.logs.is_dir():
            self.logs.rename(self.staging / "log")
        earlier = self.record()
        if earlier is None:
            self.staging.replace(self.final)
            return
        self._keep_additions(earlier)
        if not _exchange(self.staging, self.final):
            old = _beside(self.final, "old")
            self.final.rename(old)
            self.staging.rename(self.final)
            old.rename(self.staging)

    def _keep_additions(self, earlier: Record) -> None:
        """Carry files that others put into the earlier output over to .backup/, where none is stale."""
        added = []
        for path in sorted(self.final.rglob("*")):
            name = path.relative_to(self.final)
            ours = name.as_posix() in earlier.files or name.as_posix() == RECORD
            if ours or _CACHE.fullmatch(name.parts[0]) or (path.is_dir() and not path.is_symlink()):
                continue
            target = self.staging / name
            if name.parts[0] != _BACKUP:
                added.append(name)
                target = self.staging / _BACKUP / name
                while (self.final / target.relative_to(self.staging)).exists() or target.exists():
                    target = target.with_name(target.name + "~")
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path, target, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(path, target, follow_symlinks=False)
        if added:
            log.warning("%s: moved files that trisynth did not write to %s/: %s", self.final, _BACKUP, examples(added))


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.trisynth-{suffix}")


def _exchange(first: Path, second: Path) -> bool:
    """Swap two dirs in one step, where the system and the file system can."""
    swap, here = 2, -100  # RENAME_EXCHANGE and AT_FDCWD
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    return rename is not None and rename(here, bytes(first), here, bytes(second), swap) == 0


@contextmanager
def _locked(final: Path) -> Iterator[None]:
    path = _beside(final, "lock")
    while True:
        with path.open("a") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                log.info("%s: waiting for another run that is writing it", final)
                fcntl.lockf(file, fcntl.LOCK_EX)
            try:
                # The run before may have deleted the file that we waited on.
                held = path.stat().st_ino == os.fstat(file.fileno()).st_ino
            except FileNotFoundError:
                held = False
            if held:
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


@contextmanager
def claim(path: Path, fingerprint: str) -> Iterator[Output]:
    """Lock an output path, clear up after any killed run, and give an empty dir to build in."""
    final = path.resolve()
    if not final.name or "\n" in str(final):
        raise TrisynthError(f"{path}: cannot be an output dir. Choose another path.")
    final.parent.mkdir(parents=True, exist_ok=True)
    with _locked(final):
        old = _beside(final, "old")
        if old.is_dir() and not final.exists():
            old.rename(final)
        output = Output(final, _beside(final, f"partial-{uuid.uuid4().hex[:8]}"), fingerprint)
        scratch = _beside(final, f"work-{fingerprint}")
        patterns = (glob.escape(_beside(final, kind).name) + "*" for kind in ("partial-", "work-"))
        stale = {old, output.logs, *(found for pattern in patterns for found in final.parent.glob(pattern))}
        for directory in stale - ({scratch, output.logs} if scratch.is_dir() else set()):
            shutil.rmtree(directory, ignore_errors=True)
        output.record()
        output.staging.mkdir()
        temporary = [output.staging, scratch]
        try:
            yield output
        except (JobFailure, JobsInterrupted):
            temporary.remove(scratch)
            raise
        finally:
            with suppress(KeyboardInterrupt):
                for directory in temporary:
                    shutil.rmtree(directory, ignore_errors=True)


def replace_file(path: Path, content: str, ours_start_with: str) -> None:
    """Write one text file in one step, over an earlier one of its kind but over nothing else."""
    if path.exists() and not (path.is_file() and path.read_bytes().startswith(ours_start_with.encode())):
        raise TrisynthError(f"{path}: exists, and trisynth did not write it. Choose another path, or move it away.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        _write_whole(path, content)


def create_file(path: Path, content: str, mode: int) -> bool:
    """Write one text file in one step, unless something has that name already."""
    with _locked(path):
        if path.exists() or path.is_symlink():
            return False
        _write_whole(path, content, mode)
    return True


def _write_whole(path: Path, content: str, mode: int | None = None) -> None:
    partial = _beside(path, "partial")
    try:
        partial.write_text(content, "utf-8")
        if mode is not None:
            partial.chmod(mode)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
