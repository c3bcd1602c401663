"""Pins a release: runs its commands, and stores what they write, its interface, and the calls in its docs.

    python -m tests.release.pin <checkout> tests/data/release_<commit>

The second dir has commands.txt and run_sh.txt already. The commands run in a file system in memory that only this
process sees, so that the outputs name no path of the machine.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.release.documented import documented_lines
from tests.release.inputs import write_inputs
from tests.release.stored import ORIGINAL_CHECKOUT, ORIGINAL_PLACE, Release, read_calls

# Set in the environment once this script has mounts of its own.
UNSHARED = "TRISYNTH_PIN_UNSHARED"


def run_with(checkout: Path, *words: str | Path) -> bytes:
    """Run a program in the recipe dir with the checkout's code, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "TRISYNTH_VENV": sys.prefix, "KALDI_ROOT": ""}
    return subprocess.run(words, cwd=ORIGINAL_PLACE, env=environment, stdout=subprocess.PIPE, check=True).stdout


def pack(recipe: Path, target: Path) -> None:
    """Without owners, times or logs. Files of one name are neighbours, so that copies compress away."""
    files = [path for path in recipe.rglob("*") if path.is_file() and path.parent.name != "log"]
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in sorted(files, key=lambda path: (path.name, path)):
            member = tarfile.TarInfo(path.relative_to(recipe).as_posix())
            member.size = path.stat().st_size
            archive.addfile(member, io.BytesIO(path.read_bytes()))


def pin(checkout: Path, release: Release) -> None:
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", ORIGINAL_PLACE.parent], check=True)
    ORIGINAL_CHECKOUT.symlink_to(checkout)
    write_inputs(ORIGINAL_PLACE)

    for command in release.commands:
        name, *words = command.words
        program = [ORIGINAL_CHECKOUT / name] if name == "run.sh" else [sys.executable, "-m", "steps_py.cli", name]
        printed = run_with(checkout, *program, *words)
        if command.stdout:
            (ORIGINAL_PLACE / command.stdout).write_bytes(printed)
    pack(ORIGINAL_PLACE, release.path / "recipe.tar.xz")

    for words in read_calls(release.path / "run_sh.txt"):
        run_with(checkout, checkout / "run.sh", *words)
    interface = run_with(checkout, sys.executable, Path(__file__).with_name("dump_interface.py"))
    (release.path / "interface.json").write_bytes(interface)
    lines = documented_lines(checkout, release.interface)
    (release.path / "documented.txt").write_text("".join(f"{line}\n" for line in lines), "utf-8")


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        sys.exit(__doc__)
    if UNSHARED not in os.environ:
        again = ["unshare", "--map-root-user", "--mount", sys.executable, "-m", __spec__.name, *arguments]
        os.execvpe("unshare", again, os.environ | {UNSHARED: "1"})
    checkout, release_dir = arguments
    pin(Path(checkout).resolve(), Release(Path(release_dir).resolve()))


if __name__ == "__main__":
    main(sys.argv[1:])
