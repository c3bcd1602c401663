#!/usr/bin/env python3
"""What train_in_phases.sh runs, once it has read the recipe's path.sh. It is no command of ours."""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__, main="steps_py.train_in_phases")

from collections.abc import Sequence
from functools import partial

from steps_py.cli import exit_status
from utils_py.errors import TrisynthError, excerpt


def main(argv: Sequence[str]) -> int:
    """`argv` starts with the name of this script."""
    return exit_status("train_in_phases.sh", partial(_train, argv[1:]))


def _train(words: Sequence[str]) -> None:
    """train.py takes options alone, and chain2's train.sh two dirs after them."""
    from steps_py.libs.chain.chain2 import train_chain2
    from steps_py.libs.chain.nnet3 import train_nnet3
    from steps_py.libs.chain.script_options import ScriptOptions

    options = ScriptOptions.parse(words)
    if len(options.arguments) not in (0, 2):
        raise TrisynthError(
            f"expected an option and its value, but found '{excerpt(options.arguments[0])}'. "
            "Only chain2's <egs-dir> <model-dir> may follow the options."
        )
    (train_chain2 if options.arguments else train_nnet3)(options)
