"""The value of --cmd: one of Kaldi's launchers, such as queue.pl, and its options.

A launcher pastes its options, the path of the log and the job's command into shell commands as they are.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from utils_py.errors import TrisynthError

# A word of a command, with its quotes.
_WORD = re.compile(r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'"\\])+""")
# A character that may mean something to a shell.
_SHELL_CHARACTER = re.compile(r"[^A-Za-z0-9_./+,:@%=~\x80-\U0010ffff-]")
_LOCAL_LAUNCHERS = ("run.pl", "retry.pl")


@dataclass(frozen=True)
class Launcher:
    """A launcher that can be called from any working directory."""

    # The program's absolute path, and its options with their quotes, as Kaldi's scripts pass them.
    words: tuple[str, ...]

    @classmethod
    def find(cls, cmd: str, environment: Mapping[str, str] = os.environ) -> Launcher | None:
        """None for an empty --cmd, and for run.pl on a machine without one."""
        if _WORD.sub("", cmd).strip():
            raise TrisynthError("--cmd has a quote that is not closed, or ends in a backslash. Correct it.")
        words = _WORD.findall(cmd)
        if not words:
            return None
        name = _unquoted(words[0])
        search_path = [environment.get("PATH", ""), "utils"]
        if kaldi_root := environment.get("KALDI_ROOT"):
            search_path.append(f"{kaldi_root}/egs/wsj/s5/utils")
        program = shutil.which(name, path=os.pathsep.join(search_path))
        if not program:
            if Path(name).name == "run.pl":
                return None
            raise TrisynthError(
                f"--cmd: cannot find {name} on PATH, in utils/ or under KALDI_ROOT. "
                "Source your path.sh first, or leave --cmd out to use local processes."
            )
        # The launcher opens its --config itself, with no shell to take the quotes off.
        options = [
            str(Path(_unquoted(word)).absolute()) if before == "--config" else word for before, word in pairwise(words)
        ]
        return cls((str(Path(program).absolute()), *options))

    def check_working_dir(self, directory: Path, remedy: str) -> None:
        """Refuse a dir that the launcher would hand to a shell, as all do that start jobs on other machines."""
        names = [Path(word).name for word in self.words if word.endswith(".pl")]
        remote = [name for name in names if name not in _LOCAL_LAUNCHERS]
        real_path = directory.resolve()
        found = _SHELL_CHARACTER.search(str(real_path))
        if found and remote:
            character = "a space" if found[0] == " " else f"the character {found[0]!r}"
            raise TrisynthError(
                f"{real_path}: has {character} in its path, and {remote[0]} would pass that to a shell without quotes. "
                f"{remedy}, or leave --cmd out."
            )


def _unquoted(word: str) -> str:
    return "".join(shlex.split(word))


def is_plain(path: str) -> bool:
    """Whether a launcher leaves this argument as it is. It puts the job's number for JOB, and sbatch expands %."""
    return not (_SHELL_CHARACTER.search(path) or re.search("JOB|[=%]|^[-~]", path))
