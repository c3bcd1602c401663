"""Runs a step that writes dirs: skip it if they are current, or else build, record and commit them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from utils_py import __version__
from utils_py.errors import TrisynthError, log
from utils_py.inputs import input_files
from utils_py.runtime.options import specs
from utils_py.runtime.outputs import Output, claim
from utils_py.runtime.records import Record, checksum, output_checksums

Outputs = Mapping[str, Output]

_LIBRARIES = ("numpy", "scipy", "numba", "kaldi-native-fbank")


def _each(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def output_paths(args: object) -> dict[str, Path]:
    return {spec.name: spec.get(args) for spec in specs(type(args)) if spec.role == "out" and spec.get(args)}


def input_checksums(args: object) -> dict[str, str]:
    found: dict[str, str] = {}
    here = Path.cwd()
    for spec in specs(type(args)):
        if spec.role not in ("setting", "run", "out"):
            for path in _each(spec.get(args)):
                for file in input_files(path, spec.role):
                    name = str(file.relative_to(here) if file.is_relative_to(here) else file)
                    found[name] = found.get(name) or checksum(file)
    return dict(sorted(found.items()))


def _refuse_overlap(paths: Mapping[str, Path], inputs: Mapping[str, str]) -> None:
    for name, path in paths.items():
        final = path.resolve()
        others = [str(other) for key, other in paths.items() if key != name]
        for other in (*inputs, *others, "."):
            if Path(other).resolve().is_relative_to(final):
                raise TrisynthError(
                    f"{path}: cannot be the output, since this step also uses {other}, which lies in it. "
                    "Inputs are never changed: choose another output path."
                )


@contextmanager
def claim_all(paths: Mapping[str, Path], fingerprint: str) -> Iterator[Outputs]:
    with ExitStack() as stack:
        # Locks are taken in one order, so that two runs cannot wait for each other.
        ordered = sorted(paths, key=lambda name: paths[name].resolve())
        claimed = {name: stack.enter_context(claim(paths[name], fingerprint)) for name in ordered}
        try:
            yield claimed
        except OSError as error:
            error.filename = error.filename or str(next(iter(paths.values())))
            raise


def _is_current(output: Output, wanted: Record) -> bool:
    found = output.record()
    if found is None:
        return False
    same = replace(found, files={}, libraries=wanted.libraries, workdir=wanted.workdir) == wanted
    return same and output.is_intact(found)


def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}


def build(command: str, module: ModuleType, args: object) -> None:
    """Call `module.build(args, outputs)`, unless every output is already what it would make."""
    if hasattr(module, "resolve"):
        args = module.resolve(args)
    paths, inputs = output_paths(args), input_checksums(args)
    _refuse_overlap(paths, inputs)
    settings = {spec.name: _plain(spec.get(args)) for spec in specs(type(args)) if spec.role != "run"}
    wanted = Record(__version__, command, settings, "", "", inputs, {}, library_versions())
    with claim_all(paths, wanted.fingerprint) as outputs:
        records = {
            name: replace(wanted, output=name, workdir=os.path.relpath(".", output.final))
            for name, output in outputs.items()
        }
        if all(_is_current(outputs[name], record) for name, record in records.items()):
            log.info("%s %s up to date", " and ".join(map(str, paths.values())), "are" if len(paths) > 1 else "is")
            return
        module.build(args, outputs)
        for name, output in outputs.items():
            replace(records[name], files=output_checksums(output.staging, output.final)).write(output.staging)
        for output in outputs.values():
            output.commit()
