"""What run.sh calls: run_stage.py <check or the name of a stage> [the options of run.sh]."""

from __future__ import annotations

import sys
from pathlib import Path

_PROGRAM = "./run.sh"
_HELP = """Train a recogniser, add synthetic speech, train again, and compare.

  ./run.sh                                                   a demo, on prompts that ship with trisynth
  ./run.sh --recordings DIR --work DIR                       your recordings, with their transcripts
  ./run.sh --train D [--dev D] --test D --dict D --work DIR  your Kaldi data dirs
  ./run.sh --train D --test D --lang D --ali D --work DIR    those, with your own GMM as the baseline
  ./run.sh --work DIR --stage N                              go on, with the options of the last run

Stages: 0 prepare, 1 features, 2 baseline GMM, 3 label and fit, 4 synthesise, 5 pseudo-utterances,
6 combine, 7 retrain the GMM, 8 train the neural models, 9 select, score and report.
A step whose inputs and settings have not changed is skipped.
"""


def _run(name: str, words: list[str]) -> None:
    # The imports wait until there is work, so that a stage that is passed over costs no time.
    from steps_py.libs.recipe.options import STAGES, RecipeOptions
    from utils_py.runtime.commandline import parse
    from utils_py.runtime.usage import usage

    if name == "help":
        print(usage(_PROGRAM, _HELP, RecipeOptions))
        return
    options = parse(RecipeOptions, words)
    if name == "check":
        from steps_py.libs.recipe.resuming import start_run

        start_run(options)
    elif STAGES.index(name) in options.stage_numbers:
        from steps_py.libs.recipe.resuming import options_of_run
        from steps_py.libs.recipe.stages import run_stage

        run_stage(options_of_run(options), STAGES.index(name))


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    from steps_py.cli import exit_status

    sys.exit(exit_status("run.sh", lambda: _run(sys.argv[1], sys.argv[2:])))
