"""Long work that goes on where it stopped, however it was stopped."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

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
    return jobs.map(_Checkpointed(task, directory), list(enumerate(items)), label)


@dataclass(frozen=True)
class _Checkpointed:
    task: Callable[[Any], Any]
    directory: Path

    def __call__(self, numbered: tuple[int, Any]) -> Any:
        number, item = numbered
        path = self.directory / f"{number}.pickle"
        if path.is_file():
            return pickle.loads(path.read_bytes())
        result = self.task(item)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(pickle.dumps(result))
        partial.replace(path)
        return result
