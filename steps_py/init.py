#!/usr/bin/env python3
"""Make steps_py/ and utils_py/ available in a Kaldi egs dir, and add the scripts that use them.

    trisynth init kaldi/egs/mycorpus/s5

These are local/run_trisynth.sh and local/chain/run_trisynth.sh. Dead links are renewed; nothing else is overwritten.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import TrisynthError, log, require_files
from utils_py.runtime.options import argument
from utils_py.runtime.outputs import create_file

# Where each script goes in the recipe dir, and its source in steps_py/.
_SCRIPTS = {"local/run_trisynth.sh": "run_trisynth.sh", "local/chain/run_trisynth.sh": "run_trisynth_chain.sh"}


@dataclass(frozen=True)
class Args:
    egs_dir: Path = argument("the recipe dir, which holds steps and utils")


def run(args: Args) -> None:
    require_files(args.egs_dir, [], "Expected the dir of a Kaldi recipe, such as egs/wsj/s5.")
    steps = Path(__file__).resolve().parent
    links = {args.egs_dir / package.name: package for package in (steps, steps.with_name("utils_py"))}
    for link, package in links.items():
        if link.exists() and link.resolve() != package:
            raise TrisynthError(
                f"{link}: exists, and is no link to this trisynth. Remove it, or use the trisynth that it belongs to."
            )
    scripts = [args.egs_dir / name for name in _SCRIPTS]
    for path in (*(script.parent for script in scripts), *scripts):
        if path.is_symlink() and not path.exists():
            raise TrisynthError(f"{path}: is a dead link to {path.readlink()}. Remove it, or put its target back.")
    for link, package in links.items():
        if not link.exists():
            if link.is_symlink():
                log.info("%s was a dead link to %s, and now leads to this trisynth", link, link.readlink())
                link.unlink()
            link.symlink_to(package)
    for name, source in _SCRIPTS.items():
        script = args.egs_dir / name
        script.parent.mkdir(exist_ok=True)
        if not create_file(script, (steps / source).read_text("utf-8"), mode=0o755):
            log.info("%s is already there, and stays as it is", script)
    log.info("ready: in %s, read %s for a GMM or nnet2, or %s for a chain model", args.egs_dir, *_SCRIPTS)
