"""Long work that goes on where it stopped, however it was stopped."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from utils_py.errors import JobsInterrupted, log
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")
R = TypeVar("R")


@contextmanager
def resumable() -> Iterator[None]:
    """Within this, an interruption leaves the output's scratch dir in place, as a kill does."""
    try:
        yield
    except KeyboardInterrupt:
        raise JobsInterrupted from None


def checkpointed_map(jobs: Jobs, task: Callable[[T], R], items: Sequence[T], label: str, scratch: Path) -> Iterable[R]:
    """As jobs.map(), but each result is kept in `scratch`, and a repeated run computes only those that are missing."""
    directory = scratch / f"{label.replace(' ', '_')}-checkpoints"
    directory.mkdir(exist_ok=True)
    finished = sum(1 for _ in directory.glob("*.pickle"))
    if finished:
        log.info("%s: keeping %d of %d parts from an earlier run", label, finished, len(items))
    return jobs.map(partial(_checkpointed, task, directory), list(enumerate(items)), label)


def _checkpointed(task: Callable[[T], R], directory: Path, numbered: tuple[int, T]) -> R:
    number, item = numbered
    path = directory / f"{number}.pickle"
    if path.is_file():
        return pickle.loads(path.read_bytes())
    result = task(item)
    unfinished = path.with_suffix(f".{uuid.uuid4().hex}")
    unfinished.write_bytes(pickle.dumps(result))
    unfinished.replace(path)
    return result
