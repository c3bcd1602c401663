"""The option files in --conf. Each holds options of one command, but none that a comparison has to set itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from utils_py.errors import TrisynthError
from utils_py.runtime.optionfile import TypedOption, read_option_file
from utils_py.runtime.options import convert

T = TypeVar("T")

_FOR_EVERY_STEP = "holds for every step of a comparison. Remove it here, and pass it on the command line."
_BY_ARM = "follows from the model and the arm. Remove it."
# Why a file cannot hold each option, or that one value of it.
_REFUSED = {
    **dict.fromkeys(("seed", "engine", "nj", "cmd", "target-text", "encoder"), _FOR_EVERY_STEP),
    **dict.fromkeys(("objective", "out-ali", "like", "hires", "spectra"), _BY_ARM),
    "epochs": "would give an arm with more speech more updates. Use --updates.",
    "deltas=store": "gives features that the real speech lacks. Use solve or drop, or run --paper pseudo.",
}


class StatedOptions(dict[str, TypedOption]):
    """The options that some files state, by name. A later file goes over an earlier one."""

    @classmethod
    def read(cls, paths: Iterable[Path]) -> StatedOptions:
        stated = cls((typed.name, typed) for path in paths for typed in read_option_file(path))
        for name, text, where in stated.values():
            for spelling in (name, f"{name}={text}"):
                if spelling in _REFUSED:
                    raise TrisynthError(f"{where}--{spelling} {_REFUSED[spelling]}")
        return stated

    def unstated(self, settings: Mapping[str, T]) -> dict[str, T]:
        """Those of a step's settings, by the names of their fields, that the files leave open."""
        return {name: value for name, value in settings.items() if name.replace("_", "-") not in self}

    def value(self, name: str, kind: type[T], default: T) -> T:
        if name not in self:
            return default
        return convert(self[name].text, kind, f"{self[name].where}--{name}")
