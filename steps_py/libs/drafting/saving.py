"""Where transcribe and align-text work, and how they write: whole, and over no file that may have been corrected."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.recognition import Transcriber, open_transcriber, temporary_output
from steps_py.libs.transcribing.segments import Request
from utils_py import __version__
from utils_py.errors import TrisynthError, plain_errors
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.outputs import Output, claim, create_file


@contextmanager
def transcriber_for(
    requests: Sequence[Request], stored: RecogniserDir, jobs: JobOptions, out_dir: Path | None
) -> Iterator[tuple[Transcriber, Path]]:
    """The loaded recogniser, and a scratch dir."""
    if out_dir:
        out_dir.mkdir(parents=True, exist_ok=True)
    workplace = _shared_workplace(requests, stored, out_dir or Path()) if jobs.cmd else temporary_output()
    with workplace as out, plain_errors(out.final.parent), open_transcriber(stored, jobs, out) as transcriber:
        yield transcriber, out.scratch()


@contextmanager
def _shared_workplace(requests: Sequence[Request], stored: RecogniserDir, parent: Path) -> Iterator[Output]:
    """An output that is never committed, and that jobs on other machines can see.

    If a job fails, its scratch dir waits for the same command.
    """
    files = [*(request.audio for request in requests), *sorted(stored.path.rglob("*"))]
    stamps = [(file.resolve(), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    spans = [request.spans for request in requests]
    fingerprint = hashlib.sha256(repr((__version__, stamps, spans)).encode()).hexdigest()[:16]
    with claim(parent / f"transcribe-{fingerprint}", fingerprint) as out:
        yield out
        shutil.rmtree(out.logs, ignore_errors=True)


def refuse_existing(target: Path) -> None:
    if os.path.lexists(target):
        raise _exists(target)


def save_new(target: Path, content: str) -> None:
    with plain_errors(target):
        if not create_file(target, content):
            raise _exists(target)


def _exists(target: Path) -> TrisynthError:
    return TrisynthError(f"{target}: exists, and is never replaced. Choose another --out-dir.")
