"""The graph of a recipe: each dir is a target, which knows the steps that make it. Nothing here runs a step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from steps_py.commands import load_command
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import specs
from utils_py.runtime.typed import from_values

# A command's options, by the names of their fields. A value may be a Target, or a tuple of them; None leaves it unset.
Settings = dict[str, Any]


@dataclass(frozen=True)
class Call:
    """A command with its values. The settings go over what the option files say."""

    command: str
    # A tuple of paths fills an argument that repeats.
    arguments: tuple[Path | tuple[Path, ...], ...]
    settings: Mapping[str, object] = field(default_factory=dict)
    option_files: tuple[Path, ...] = ()
    # Whether only errors are shown.
    quiet: bool = False

    def args(self, jobs: JobOptions) -> Any:
        """The command's own dataclass, with each value checked. It gets `jobs` if it has any."""
        cls = load_command(self.command).Args
        fields = list(specs(cls))
        values: dict[str, object] = dict(self.settings)
        values |= zip((spec.name for spec in fields if spec.positional), self.arguments, strict=True)
        values |= {spec.name: getattr(jobs, spec.name) for spec in fields if spec.name in vars(jobs)}
        return from_values(cls, values, self.option_files)


@dataclass(frozen=True)
class Step:
    """One call, and the steps whose outputs it reads. Two steps with the same output are the same step."""

    output: Path
    stage: str = field(compare=False)
    call: Call = field(compare=False)
    needs: tuple[Step, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Target:
    """A dir, and the steps that make it. The user's own dirs have none."""

    path: Path
    steps: tuple[Step, ...] = ()

    def __truediv__(self, name: str) -> Target:
        return Target(self.path / name, self.steps)

    def twin(self, path: Path) -> Target:
        """Another output of the same steps."""
        return Target(path, self.steps)


def step(
    stage: str,
    output: Path,
    command: str,
    /,
    *inputs: Target | tuple[Target, ...],
    config: Iterable[Path] = (),
    quiet: bool = False,
    **settings: Any,
) -> Target:
    """The output of a command, whose arguments are `inputs` and then `output`. `config` are its option files."""
    needs = tuple(need for target in _targets_in((*inputs, *settings.values())) for need in target.steps)
    values = {name: _as_paths(value) for name, value in settings.items()}
    call = Call(command, (*_as_paths(inputs), output), values, tuple(config), quiet)
    return Target(output, (Step(output, stage, call, needs),))


def printing(stage: str, command: str, /, *inputs: Target, **settings: Any) -> Target:
    """A step for a command whose arguments are `inputs` alone. The command's name stands for its output."""
    (planned,) = step(stage, Path(command), command, *inputs, **settings).steps
    call = replace(planned.call, arguments=_as_paths(inputs))
    return Target(planned.output, (replace(planned, call=call),))


def steps_of(targets: Iterable[Target]) -> list[Step]:
    """All the steps that lead to the targets, each after those that it needs."""
    ordered: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in ordered:
            for need in step.needs:
                visit(need)
            ordered[step] = None

    for target in targets:
        for last_step in target.steps:
            visit(last_step)
    return list(ordered)


def _targets_in(value: object) -> Iterator[Target]:
    if isinstance(value, Target):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _targets_in(item)


def _as_paths(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_paths, value))
    return value.path if isinstance(value, Target) else value
