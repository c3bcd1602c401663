"""Choosing and opening an engine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from steps_py.libs.engine.protocol import NETWORK_FILE, Engine, EngineOptions
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import kaldi_model_kind
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output

# The arguments of a command that has EngineOptions as its field `engine`.
A = TypeVar("A", bound=Any)


def with_engine_settled(args: A, needs_embedded: bool = False) -> A:
    """The same arguments with `auto` replaced, so that the record of a run says which engine ran."""
    options = args.engine
    name = "embedded" if needs_embedded and options.engine == "auto" else options.name
    return replace(args, engine=replace(options, engine=name))


def with_engine_for_model(args: A) -> A:
    """As with_engine_settled(), for a command that reads `args.model_dir`. Kaldi cannot run our networks."""
    return with_engine_settled(args, (args.model_dir / NETWORK_FILE).is_file())


def engine_that_runs(model_dir: Path, lang: Lang) -> str:
    """The embedded engine, unless the model is a network of Kaldi's."""
    is_ours = (model_dir / NETWORK_FILE).is_file()
    return "kaldi" if not is_ours and kaldi_model_kind(model_dir, lang) != "gmm" else "embedded"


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
