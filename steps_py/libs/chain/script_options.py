"""The command line of train_in_phases.sh, which is that of the Kaldi script that it stands in for."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.libs.chain.schedule import Phases
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import to_number

_UNSAFE_IN_A_SHELL = re.compile(r"""[][\s"'`\\$&|;<>(){}*?]""")


@dataclass(frozen=True)
class ScriptOptions:
    """`for_kaldi` has the other options as they came, each as its name without dashes in front and its value."""

    phases: Phases
    for_kaldi: list[tuple[str, str]]
    arguments: list[str]

    @classmethod
    def parse(cls, words: Sequence[str]) -> ScriptOptions:
        options = []
        rest = list(words)
        while rest and rest[0].startswith("--"):
            name, has_value, value = rest.pop(0)[2:].partition("=")
            if not (has_value or rest):
                raise TrisynthError(f"expected an option and its value, but found '--{excerpt(name)}'.")
            # Kaldi's shell scripts take --num_epochs too.
            options.append((name.replace("_", "-"), value if has_value else rest.pop(0)))
        whole = cls(Phases(), options, rest)
        own = {name.replace("_", "-"): usual for name, usual in asdict(Phases()).items()}
        phases = Phases(*(whole.number(name, usual, 0, 1) for name, usual in own.items()))
        return cls(phases, [option for option in options if option[0] not in own], rest)

    @property
    def given(self) -> dict[str, str]:
        """Of an option that came twice, the last value."""
        return dict(self.for_kaldi)

    def number(self, name: str, usual: float, least: float = -math.inf, most: float = math.inf) -> float:
        """An option's value, or `usual`, which is what Kaldi's script takes without it."""
        value = to_number(self.given.get(name, str(usual)))
        if value is None or not least <= value <= most:
            bounds = f" from {least} to {most}" if most < math.inf else f" of {least} or more" * (least > -math.inf)
            raise TrisynthError(f"--{name} is '{excerpt(self.given[name])}'. Expected a number{bounds}.")
        return value

    def count(self, name: str, usual: int) -> int:
        return int(self.number(name, usual, least=1))

    def directory(self, name: str) -> Path:
        if not self.given.get(name):
            raise TrisynthError(f"expected --{name}. See --help.")
        return shell_safe(self.given[name])


def shell_safe(path: str) -> Path:
    if _UNSAFE_IN_A_SHELL.search(path):
        raise TrisynthError(
            f"{path}: Kaldi's scripts would pass this path to a shell without quotes. Link to it by a plainer name."
        )
    return Path(path)
