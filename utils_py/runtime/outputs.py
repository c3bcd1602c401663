"""Output dirs that appear whole or not at all, and never replace what is not ours.

While an output is being made, these lie beside it, each named .<output>.trisynth-<suffix>:

    lock                 held by the run that writes the output
    partial-<random>     the staging dir, which becomes the output
    work-<fingerprint>   the files of jobs
    log                  the logs of jobs
    old                  the earlier output, for a moment, where two dirs cannot be swapped in one step
"""

from __future__ import annotations

import glob
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from utils_py.errors import JobFailure, JobsInterrupted, TrisynthError, examples, log
from utils_py.runtime.process import linux_function
from utils_py.runtime.records import RECORD, Record, changed_files

BACKUP = ".backup"
# What Kaldi's scripts put into a dir and make again when it is gone.
_CACHE = re.compile(r"split\d+(utt)?|log|q")
# A longer name leaves no room for a suffix, within the 255 bytes that file systems allow.
_MAX_NAME_BYTES = 220
# Arguments of Linux's renameat2, from fcntl.h and linux/fs.h.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


@dataclass(frozen=True)
class Output:
    """A dir under construction: write into `staging`, but refer to files by their `final` paths."""

    final: Path
    staging: Path
    # Names the settings and inputs of the run, so that a later run knows whether the scratch files are for it.
    fingerprint: str = ""

    def scratch(self) -> Path:
        """A private dir for the files of jobs. It outlasts the run only if jobs were left unfinished."""
        path = _beside(self.final, f"work-{self.fingerprint}")
        path.mkdir(mode=0o700, exist_ok=True)
        # Jobs pass pickles through it.
        if path.lstat().st_uid != self.staging.stat().st_uid:
            raise TrisynthError(f"{path}: belongs to another user. Choose another output path.")
        _made_here_mark(path).touch()
        return path

    @property
    def logs(self) -> Path:
        """Job logs stay here if the step fails, and move to log/ in the output if it succeeds."""
        return _beside(self.final, "log")

    def record(self) -> Record | None:
        """The record of what is at `final`, or None if nothing is. Refuses to go on if that is somebody else's."""
        if not self.final.exists():
            return None
        if self.final.is_dir() and not any(self.final.iterdir()):
            return None
        if not (self.final / RECORD).is_file():
            raise TrisynthError(
                f"{self.final}: exists, and has no {RECORD}, so trisynth did not make it and will not "
                "replace it. Choose another output path."
            )
        return Record.read(self.final)

    def commit(self) -> None:
        """Put the staging dir in place. An earlier output ends up at `staging`, which claim() deletes."""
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

    def keep(self, name: str | Path) -> None:
        """Carry a file of the earlier output over to .backup/."""
        link_or_copy(self.final / name, self.staging / self._free_backup_name(Path(name)))

    def set_aside(self) -> Path:
        """Move the earlier output to .backup/ beside it, and return its new path."""
        target = self.final.parent / BACKUP / self.final.name
        while target.exists():
            target = target.with_name(target.name + "~")
        target.parent.mkdir(exist_ok=True)
        return self.final.rename(target)

    def _keep_additions(self, earlier: Record) -> None:
        """Carry files that others added to the earlier output, or changed in it, over to .backup/."""
        changed = set(changed_files(earlier, self.final))
        kept = []
        for path in sorted(self.final.rglob("*")):
            name = path.relative_to(self.final)
            is_ours = name.as_posix() in earlier.files or name.as_posix() == RECORD
            is_directory = path.is_dir() and not path.is_symlink()
            if (is_ours and name.as_posix() not in changed) or is_directory or _CACHE.fullmatch(name.parts[0]):
                continue
            if name.parts[0] == BACKUP:
                link_or_copy(path, self.staging / name)
            else:
                self.keep(name)
                kept.append(name)
        if kept:
            log.warning("%s: moved files that others added or changed to %s/: %s", self.final, BACKUP, examples(kept))

    def _free_backup_name(self, name: Path) -> Path:
        """.backup/<name>, with as many ~ after it as it takes to overwrite no earlier backup."""
        backup = BACKUP / name
        while (self.final / backup).exists() or (self.staging / backup).exists():
            backup = backup.with_name(backup.name + "~")
        return backup


def link_or_copy(source: Path, target: Path) -> None:
    """A hard link where the file system has them. The target's dir is made if need be."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def _beside(path: Path, suffix: str) -> Path:
    name = os.fsencode(path.name)
    short_name = path.name if len(name) <= _MAX_NAME_BYTES else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{short_name}.trisynth-{suffix}")


def _made_here_mark(scratch: Path) -> Path:
    """A copy of the dir has another inode, and so lacks its own mark."""
    return scratch / f"inode-{scratch.stat().st_ino}"


def _exchange(first: Path, second: Path) -> bool:
    """Swap two dirs in one step, where the system and the file system can."""
    rename = linux_function("renameat2")
    return bool(rename) and rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0


@contextmanager
def locked(final: Path) -> Iterator[None]:
    """Hold the lock of an output path, after waiting for any other run that has it."""
    lock_path = _beside(final, "lock")
    lock = FileLock(lock_path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("%s: waiting for another run that is writing it", final)
        lock.acquire()
    try:
        yield
    finally:
        # A run that waits on the deleted file notices, and makes a new one. Windows deletes it only on release.
        with suppress(PermissionError):
            lock_path.unlink(missing_ok=True)
        lock.release()


@contextmanager
def claim(path: Path, fingerprint: str) -> Iterator[Output]:
    """Lock an output path, clear up after any killed run, and give an empty dir to build in.

    Nothing appears at `path` unless the caller commits the Output.
    """
    final = path.resolve()
    if not final.name:
        raise TrisynthError(f"{path}: cannot be an output dir. Choose another path.")
    # Python reads the bytes of a name that are not UTF-8 as surrogates.
    if re.search("[\r\n\udc80-\udcff]", str(final)):
        raise TrisynthError(
            f"{final}: cannot be an output dir, since its path has a line break or is not UTF-8. "
            "Rename that folder, or choose another path."
        )
    final.parent.mkdir(parents=True, exist_ok=True)
    with locked(final):
        staging = _beside(final, f"partial-{uuid.uuid4().hex[:8]}")
        scratch = _beside(final, f"work-{fingerprint}")
        output = Output(final, staging, fingerprint)
        _clear_up_earlier_runs(output, scratch)
        output.record()  # Refuses somebody else's dir before any work is done.
        staging.mkdir()
        temporary = [staging, scratch]
        try:
            yield output
        except (JobFailure, JobsInterrupted):
            temporary.remove(scratch)
            raise
        finally:
            with suppress(KeyboardInterrupt):
                for directory in temporary:
                    shutil.rmtree(directory, ignore_errors=True)


def _clear_up_earlier_runs(output: Output, scratch: Path) -> None:
    """Undo a commit that was cut short, and delete what earlier runs left, except jobs that this run can resume."""
    final = output.final
    old = _beside(final, "old")
    if old.is_dir() and not final.exists():
        old.rename(final)
    stale = {old, output.logs}
    for prefix in ("partial-", "work-"):
        pattern = glob.escape(_beside(final, prefix).name) + "*"
        stale.update(final.parent.glob(pattern))
    # Pickles can run code, so none is read from a scratch dir that was copied or unpacked here.
    if scratch.is_dir() and _made_here_mark(scratch).exists():
        stale -= {scratch, output.logs}
    for directory in stale:
        shutil.rmtree(directory, ignore_errors=True)


def replace_file(path: Path, content: str, ours_start_with: str) -> None:
    """Write one text file in one step, over an earlier one of its kind but over nothing else."""
    is_ours = path.is_file() and path.read_bytes().startswith(ours_start_with.encode())
    if path.exists() and not is_ours:
        raise TrisynthError(f"{path}: exists, and trisynth did not write it. Choose another path.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path):
        _write_whole(path, content)


def replace_json(path: Path, kind: str, version: int, content: Mapping[str, object]) -> None:
    """As replace_file(), for a JSON file of ours. Paths are written as text."""
    text = json.dumps({"format": kind, "version": version, **content}, indent=1, default=str) + "\n"
    replace_file(path, text, ours_start_with=text.partition(",")[0])


def create_file(path: Path, content: str, mode: int | None = None) -> bool:
    """Write one text file in one step, unless something has that name already. Returns whether it was written."""
    with locked(path):
        if path.exists() or path.is_symlink():
            return False
        _write_whole(path, content, mode)
    return True


def _write_whole(path: Path, content: str, mode: int | None = None) -> None:
    partial = _beside(path, "partial")
    try:
        partial.write_text(content, "utf-8", newline="\n")
        if mode is not None:
            partial.chmod(mode)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
