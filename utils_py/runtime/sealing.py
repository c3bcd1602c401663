"""Giving their stamps to the files that the scp tables of a run's outputs point at."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from utils_py.io.location import Location
from utils_py.runtime.outputs import Output
from utils_py.runtime.stamps import rewrite_scp, stamp_file, stamped


@dataclass(frozen=True)
class Built:
    """An output whose command has finished."""

    output: Output
    # The checksum of each of its files, by its path within the dir.
    files: dict[str, str]
    # Likewise for the dir that it is to replace.
    earlier_files: Mapping[str, str]
    # Where entries should lead for its files. That is `output.final`, unless it is to be thrown away.
    home: Path


def seal(outputs: Mapping[str, Built]) -> None:
    """Stamp each archive and audio file that an scp file names, and correct the entries and `files`."""

    @cache
    def new_source(source: str) -> str:
        for built in outputs.values():
            name = source.removeprefix(f"{built.output.final}/")
            if name != source and name in built.files:
                return f"{built.home}/{_stamp(built, name)}"
        return source

    def sealed(entry: Location) -> Location:
        return replace(entry, source=new_source(entry.source))

    for built in outputs.values():
        for name in [name for name in built.files if name.endswith(".scp")]:
            rewrite_scp(built.output.staging / name, sealed)


def _stamp(built: Built, name: str) -> str:
    """Returns the file's name for scp entries."""
    digest = built.files[name]
    new_name = stamped(name, digest)
    # Dirs that were derived from one without stamps stay right while the file is the same.
    was_published = built.earlier_files.get(name) == digest and new_name not in built.earlier_files
    if was_published or not name.endswith((".ark", ".wav")):
        return name
    stamp_file(built.output.staging, name, digest)
    built.files[new_name] = digest
    if not (built.output.staging / name).exists():
        del built.files[name]
    return new_name
