"""Finding Kaldi's programs and its scripts, which need not be in the same place.

A compiled checkout has both. A package, such as conda-forge's, has every program in one bin/ and no scripts.
"""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt

# Where this program is, Kaldi's other programs are taken to be.
_PROBE_PROGRAM = "gmm-est"
# The recipe of a checkout that holds the steps/ and utils/ to which the other recipes link.
_SHARED_RECIPE = "egs/wsj/s5"


class KaldiNotFound(TrisynthError):
    """Kaldi's programs or scripts are missing. `reason` is the message without the remedy."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(f"{reason}. {remedy}, or use --engine embedded.")
        self.reason = reason
        self.remedy = remedy


@dataclass(frozen=True)
class Installation:
    """The parts of Kaldi that were found, as absolute paths."""

    # KALDI_ROOT, if it is set.
    root: Path | None
    # What to put on PATH for Kaldi's and OpenFst's programs.
    program_dirs: tuple[Path, ...]
    # The dir that holds steps/ and utils/; None if they were not asked for.
    recipe_dir: Path | None
    # The working dir, if it has a path.sh; and PATH after that has been read.
    path_sh_dir: Path | None
    search_path: str


def find_kaldi(need_scripts: bool = True) -> Installation:
    """The Kaldi of the working dir's path.sh, as for Kaldi's own scripts; or else that of our environment."""
    if Path("path.sh").is_file():
        environment = _environment_after_path_sh()
        with suppress(KaldiNotFound):
            return _find_in(environment, need_scripts, Path.cwd())
        try:
            return replace(_find_in(os.environ, need_scripts, Path.cwd()), search_path=environment["PATH"])
        except KaldiNotFound as error:
            raise KaldiNotFound(f"{error.reason}. Nor does path.sh lead to a whole Kaldi", error.remedy) from None
    return _find_in(os.environ, need_scripts, None)


def _environment_after_path_sh() -> dict[str, str]:
    """PATH and KALDI_ROOT."""
    script = r'''. ./path.sh >&2; printf '\0%s' "$PATH" "${KALDI_ROOT:-}"'''
    process = subprocess.run(["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True, check=False)
    values = os.fsdecode(process.stdout).split("\0")[1:]
    if not values:
        last_line = process.stderr.decode("utf-8", "replace").strip().rpartition("\n")[2]
        raise KaldiNotFound(
            f"{Path.cwd() / 'path.sh'}: exits with status {process.returncode} ({excerpt(last_line, 200)})",
            "Correct it",
        )
    return dict(zip(("PATH", "KALDI_ROOT"), values, strict=True))


def _find_in(environment: Mapping[str, str], need_scripts: bool, path_sh_dir: Path | None) -> Installation:
    """Look under KALDI_ROOT first; then on PATH for the programs, and in the working dir for the scripts."""
    root = _checked_root(environment.get("KALDI_ROOT"))
    search_path = environment.get("PATH", "")
    program_dirs = _find_program_dirs(root, search_path)
    recipe_dir = _find_recipe_dir(root) if need_scripts else None
    return Installation(root, program_dirs, recipe_dir, path_sh_dir, search_path)


def _checked_root(root: str | None) -> Path | None:
    if not root:
        return None
    # Falling back on PATH would hide a typing error, and might run another Kaldi than the one meant.
    if not Path(root).is_dir():
        raise KaldiNotFound(
            f"KALDI_ROOT is {root}, which is not a directory",
            "Point it at a Kaldi checkout or at the prefix that holds Kaldi's bin/",
        )
    return Path(root).resolve()


def _find_program_dirs(root: Path | None, search_path: str) -> tuple[Path, ...]:
    if root and (root / "src/gmmbin" / _PROBE_PROGRAM).is_file():
        return (*sorted(root.glob("src/*bin")), root / "tools/openfst/bin")
    if root and (root / "bin" / _PROBE_PROGRAM).is_file():
        return (root / "bin",)
    on_path = shutil.which(_PROBE_PROGRAM, path=search_path)
    if on_path:
        return (Path(on_path).absolute().parent,)
    if root:
        raise KaldiNotFound(
            f"KALDI_ROOT is {root}, which has no {_PROBE_PROGRAM} in src/gmmbin/ or bin/, and there is none on PATH",
            "Compile Kaldi there, put the bin/ of an installed Kaldi on PATH",
        )
    raise KaldiNotFound(
        f"KALDI_ROOT is not set, and Kaldi's {_PROBE_PROGRAM} is not on PATH",
        "Point KALDI_ROOT at a compiled Kaldi, put the bin/ of an installed one (such as conda-forge's kaldi) on PATH",
    )


def _find_recipe_dir(root: Path | None) -> Path:
    candidates = [root / _SHARED_RECIPE, Path.cwd()] if root else [Path.cwd()]
    for recipe_dir in candidates:
        if (recipe_dir / "steps/train_mono.sh").is_file() and (recipe_dir / "utils").is_dir():
            return recipe_dir
    raise KaldiNotFound(
        f"Kaldi's programs are there, but its steps/ and utils/ are not in {' or '.join(map(str, candidates))}",
        "Run from a recipe dir that has both, point KALDI_ROOT at a Kaldi checkout (it need not be compiled if the "
        "programs are on PATH)",
    )
