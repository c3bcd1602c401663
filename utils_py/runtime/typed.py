"""Filling a dataclass of options from Python values, with the checks that a command line gets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from utils_py.runtime.optionfile import read_option_file
from utils_py.runtime.options import Spec, instantiate, specs, spell, unknown_option

T = TypeVar("T")


def from_values(cls: type[T], values: Mapping[str, object], option_files: Iterable[Path] = ()) -> T:
    """`values` are keyed by field name, and go over what the files say. A value of None counts as not given."""
    return instantiate(cls, checked_values(cls, values, option_files))


def checked_values(cls: type, values: Mapping[str, object], option_files: Iterable[Path]) -> dict[str, Any]:
    """The values for instantiate(). They need not have every argument."""
    known = {spec.name: spec for spec in specs(cls)}
    given: list[tuple[str, object, str]] = [typed for path in option_files for typed in read_option_file(path)]
    given += [(name.replace("_", "-"), value, "") for name, value in values.items() if value is not None]
    settled: dict[str, Any] = {}
    for name, value, where in given:
        if name not in known:
            raise unknown_option(name, list(known), where)
        checked = _checked(known[name], value, where)
        settled[name] = (*settled.get(name, ()), *checked) if known[name].repeats else checked
    return settled


def _checked(spec: Spec, value: object, where: str) -> Any:
    """A list serves for an option that repeats, and for one that has commas between its values."""
    words = [spell(item) for item in (value if isinstance(value, list | tuple) else [value])]
    if spec.repeats:
        return [spec.convert(word, where) for word in words]
    return spec.convert(",".join(words), where)
