"""Collections that do not hold their values in memory, for what grows with the hours of speech."""

from __future__ import annotations

import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import IO, Any, TypeVar

K = TypeVar("K")
V = TypeVar("V")

_HELD_BYTES = 4 << 20


class Spool(Mapping[K, V]):
    """Keeps its values in a nameless temporary file, once they outgrow a few megabytes. Forked jobs can read it."""

    def __init__(self, items: Iterable[tuple[K, V]] = ()) -> None:
        self._places: dict[K, tuple[int, int]] = {}
        self._file: IO[bytes] | None = None
        # The bytes that follow the `_written` ones.
        self._held, self._written = bytearray(), 0
        for key, value in items:
            self[key] = value

    def __setitem__(self, key: K, value: V) -> None:
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._places[key] = (self._written + len(self._held), len(content))
        self._held += content
        if len(self._held) > _HELD_BYTES:
            self._spill()

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        try:
            self._file.write(self._held)
            self._file.flush()
        except OSError as error:
            error.filename = tempfile.gettempdir()
            raise
        self._held, self._written = bytearray(), self._written + len(self._held)

    def __getitem__(self, key: K) -> V:
        start, size = self._places[key]
        if self._file and start < self._written:
            return pickle.loads(os.pread(self._file.fileno(), size, start))
        return pickle.loads(self._held[start - self._written : start - self._written + size])

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[K]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Computed(Mapping[K, V]):
    """Gets each value from a function, every time it is asked for."""

    def __init__(self, keys: Iterable[K], function: Callable[[K], V]) -> None:
        self._keys: Collection[K] = dict.fromkeys(keys)
        self._function = function

    def __getitem__(self, key: K) -> V:
        if key not in self._keys:
            raise KeyError(key)
        return self._function(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def part_of(mapping: Mapping[K, V], keys: Iterable[K]) -> Mapping[K, V]:
    return Computed(keys, mapping.__getitem__)


def joined(*mappings: Mapping[K, V]) -> Mapping[K, V]:
    """As with |, the last one that has a key gives its value."""
    owners = {key: mapping for mapping in mappings for key in mapping}
    return Computed(owners, lambda key: owners[key][key])


class Lines(Iterable[str]):
    """The lines of a file that is yet to be read or written: function(*arguments) gives them for each pass."""

    def __init__(self, function: Callable[..., Iterable[str]], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __iter__(self) -> Iterator[str]:
        return iter(self._function(*self._arguments))
