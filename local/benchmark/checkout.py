"""Running the commands of a checkout, today's or an earlier release's, in this environment."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path

from local.benchmark import timing
from local.benchmark.timing import Cost
from utils_py.errors import require_files


@dataclass(frozen=True)
class Checkout:
    """A command runs in the checkout's own dir, so give it absolute paths."""

    path: Path

    @classmethod
    def at(cls, path: Path) -> Checkout:
        require_files(path, ["run.sh", "steps_py/cli.py"], "Expected a checkout of trisynth, as from git worktree add.")
        return cls(path.resolve())

    def trisynth(self, command: str, *arguments: object) -> Cost:
        """Run one of its commands as a user would, start-up included, and log the cost."""
        return timing.trisynth(command, *arguments, cwd=self.path, variables=self._variables)

    def run_sh(self, *options: object) -> Cost:
        return timing.time_command(self.path / "run.sh", *options, cwd=self.path, variables=self._variables)

    @property
    def _variables(self) -> dict[str, str]:
        """Its packages go before any that are installed, and run.sh installs nothing."""
        return {"PYTHONPATH": str(self.path), "TRISYNTH_VENV": sys.prefix}


TODAY = Checkout(Path(__file__).resolve().parents[2])
