"""Choosing and opening an engine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.kinds import read_kind, recogniser_class
from steps_py.libs.engine.protocol import (
    EMBEDDED_ONLY,
    Engine,
    EngineOptions,
    MonoOptions,
    NnetOptions,
    PortableRecogniser,
    TriOptions,
)
from utils_py.errors import TrisynthError
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import read_transitions
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import specs, spell
from utils_py.runtime.outputs import Output

# The arguments of a command that has EngineOptions as its field `engine`.
A = TypeVar("A", bound=Any)


def with_engine_settled(args: A, needs_embedded: bool = False) -> A:
    """The same arguments with `auto` replaced, so that the record of a run says which engine ran."""
    options = args.engine
    name = "embedded" if needs_embedded and options.engine == "auto" else options.name
    return replace(args, engine=replace(options, engine=name))


def with_engine_for_model(args: A) -> A:
    """As with_engine_settled(), for a command that reads `args.model_dir`: `auto` is an engine that runs that model."""
    if args.engine.engine != "auto":
        return args
    engines = read_kind(args.model_dir).engines
    name = args.engine.name if args.engine.name in engines else engines[0]
    return replace(args, engine=replace(args.engine, engine=name))


def engine_that_runs(model_dir: Path, lang: Lang) -> str:
    """The preferred engine for a model, whatever KALDI_ROOT is. A model of other phones than `lang`'s is refused."""
    kind = read_kind(model_dir)
    read_transitions(model_dir, lang)
    return kind.engines[0]


def portable_recogniser(model_dir: Path, lm: LanguageModel) -> PortableRecogniser | None:
    """The model with its decoding graph, unless it needs its engine to run."""
    if engine_that_runs(model_dir, lm.lang) != "embedded":
        return None
    kind: Any = recogniser_class(model_dir, "embedded")
    return kind(model_dir, lm, Jobs()) if issubclass(kind, PortableRecogniser) else None


def check_engine_takes(engine: EngineOptions, training: MonoOptions | TriOptions | NnetOptions) -> None:
    """Refuse the training options that the engine would ignore."""
    ignored = [
        f"{spec.label}={spell(spec.get(training))}"
        for spec in specs(type(training))
        if spec.name in EMBEDDED_ONLY and _asks_for_something(spec.get(training), spec.default)
    ]
    if ignored and engine.name == "kaldi":
        raise TrisynthError(
            f"Kaldi's scripts cannot train with {' or '.join(ignored)}. Leave that out, or use --engine embedded."
        )


def _asks_for_something(value: object, default: object) -> bool:
    """An option that has no default asks for nothing when it is false."""
    return bool(value) if default is None else value != default


def require_kaldi() -> None:
    """Refuse to go on without Kaldi's programs and scripts."""
    from steps_py.libs.engine.kaldi.installation import KaldiNotFound, find_kaldi

    try:
        find_kaldi()
    except KaldiNotFound as error:
        raise TrisynthError(f"a chain model needs Kaldi. {error.reason}. {error.remedy}.") from None


@contextmanager
def open_engine(options: EngineOptions, out: Output) -> Iterator[Engine]:
    """An engine that writes into `out`. Each is imported only when it is chosen, which keeps start-up short."""
    if options.name == "kaldi":
        from steps_py.libs.engine.kaldi.engine import KaldiEngine
        from steps_py.libs.engine.kaldi.workspace import open_workspace

        with open_workspace(options.jobs, out) as workspace:
            yield KaldiEngine(workspace, out.staging)
    else:
        from steps_py.libs.engine.embedded.engine import EmbeddedEngine

        yield EmbeddedEngine(Jobs(options.jobs, out), out.staging, out.scratch())
