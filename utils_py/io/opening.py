"""Getting at the bytes that a Reader parses: plain files, gzipped files and pipes."""

from __future__ import annotations

import gzip
import mmap
import re
import subprocess
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.location import Command
from utils_py.io.stream import Reader

MAX_UNPACKED_BYTES = 1 << 30

_GZIP_MAGIC = b"\x1f\x8b"
# A window into a gzipped file moves on by at least _WINDOW_BYTES, which are unpacked a block at a time.
_WINDOW_BYTES = 4 << 20
_BLOCK_BYTES = 1 << 20
# How a shell reports a program that was ended for writing to a pipe that nobody reads.
_SIGPIPE_STATUS = 141
# Quoted text, an escaped character, or one of the operators ||, && and |.
_SHELL_TOKEN = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|\|\||&&|\|""")


@contextmanager
def open_reader(path: Path, name: str = "") -> Iterator[Reader]:
    """A reader of a whole file, which may be gzipped. `name` stands for the file in errors."""
    with open_window(path, name) as (reader, advance):
        while advance():
            pass
        yield reader


@contextmanager
def open_window(path: Path, name: str = "") -> Iterator[tuple[Reader, Callable[[], bool]]]:
    """A reader at the start of a file, and a function that moves its buffer on and says whether it could.

    A plain file is mapped into the buffer whole. Of a gzipped one, the buffer is empty until the first call.
    """
    name = name or str(path)
    if not path.is_file():
        raise TrisynthError(
            f"{name}: no such file. Relative paths start from the recipe dir; "
            "if the file has moved or gone, run the step that wrote it again."
        )
    with path.open("rb", buffering=0) as file:
        head = file.read(len(_GZIP_MAGIC))
        file.seek(0)
        if head == _GZIP_MAGIC:
            reader = Reader(b"", name)
            yield reader, partial(_advance_window, reader, gzip.GzipFile(fileobj=file), path)
        elif not head:
            # An empty file cannot be mapped.
            yield Reader(b"", name), lambda: False
        else:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                yield Reader(mapped, name), lambda: False


def _advance_window(reader: Reader, packed: gzip.GzipFile, path: Path) -> bool:
    """Drop what has been read from the buffer, and unpack more. Returns False at the end of the file."""
    unread = reader.buffer[reader.position :]
    # The buffer at least doubles, so that a large object is parsed only a few times before it fits.
    reader.buffer = _unpack_after(unread, packed, max(len(unread), _WINDOW_BYTES), path)
    reader.origin += reader.position
    reader.position = 0
    return len(reader.buffer) > len(unread)


def _unpack_after(unread: bytes, packed: gzip.GzipFile, size: int, path: Path) -> bytes:
    """`unread`, and then at least `size` more bytes, or all that are left."""
    blocks = [unread]
    try:
        for offset in range(0, size, _BLOCK_BYTES):
            block = packed.read(_BLOCK_BYTES)
            if not block:
                break
            blocks.append(block)
            if len(unread) + offset + _BLOCK_BYTES > MAX_UNPACKED_BYTES:
                raise TrisynthError(
                    f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes for one object. "
                    "If it is not damaged, unpack it first."
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TrisynthError(f"{path}: truncated or damaged ({error}). Run the step that wrote it again.") from None
    return b"".join(blocks)


def run_pipe(command: Command, place: str) -> bytes:
    """The output of a `command |` entry, run in a shell as Kaldi does. `place` names the scp file and key in errors."""
    tokens = _SHELL_TOKEN.findall(command)
    # Kaldi takes whatever arrives, and so would take a decoder's failure half way for the end of the audio.
    # But an || after a pipeline is the entry's own answer to a failure, which must run only when it does in Kaldi.
    pipefail = "|" not in tokens or "||" not in tokens[tokens.index("|") :]
    process = _run_shell(command, pipefail)
    if pipefail and process.returncode and _stopped_reading(command, process.returncode):
        if "&&" not in tokens:
            return process.stdout
        process = _run_shell(command, pipefail=False)
    if process.returncode != 0:
        error_lines = process.stderr.decode("utf-8", "replace").strip().splitlines()
        detail = f" ({excerpt(error_lines[-1], 200)})" if error_lines else ""
        remedy = "Run it by hand from here and correct it"
        if b"command not found" in process.stderr:
            remedy = "Source your path.sh first, or install the program"
        raise TrisynthError(
            f"{place}: the pipe '{excerpt(command, 200)} |' failed with status {process.returncode}{detail}. {remedy}."
        )
    return process.stdout


def _stopped_reading(command: str, status: int) -> bool:
    """Whether a pipeline failed only because a later program had read enough, as sox has after a trim."""
    if status == _SIGPIPE_STATUS:
        return True
    # Some programs, such as ffmpeg, then exit with a status of their own. A cat behind each shows the cause.
    with_cats = _SHELL_TOKEN.sub(lambda token: "| cat |" if token[0] == "|" else token[0], command)
    return with_cats != command and _run_shell(with_cats, pipefail=True).returncode == _SIGPIPE_STATUS


def _run_shell(command: str, pipefail: bool) -> subprocess.CompletedProcess[bytes]:
    shell = ["bash", "-o" if pipefail else "+o", "pipefail", "-c", command]
    return subprocess.run(shell, stdin=subprocess.DEVNULL, capture_output=True, check=False)
