"""The end of the demo: what spliced speech gained, and a sentence before and after.

It takes the options and arguments of trisynth compare, whose results it reads.
"""

from __future__ import annotations

from steps_py.compare import Args
from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.results import estimate_of, read_csv
from steps_py.libs.experiment.steps import Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from steps_py.libs.scoring.scores import Score, read_transcripts
from utils_py.errors import TrisynthError

_MODEL = "ctc"
_ARM = Arm.named("synthetic")
# A sentence of this many words fits a line, and shows something.
_WORDS = range(6, 15)


def run(args: Args) -> None:
    results = args.work_dir / "exp/results.csv"
    row = next((row for row in read_csv(results) if (row["model"], row["arm"]) == (_MODEL, str(_ARM))), None)
    if row is None:
        raise TrisynthError(f"{results}: has no {_MODEL} model on the arm {_ARM}. Keep those, or pass --demo false.")
    gain = estimate_of(row, "gain")
    finding = "That is a clear gain." if gain.low > 0 else "That is no clear gain."
    print(f"Spliced speech changes the {_MODEL.upper()} model's phone errors on the test set by {-gain.value:+.1f}%")
    print(
        f"(95% interval {-gain.high:+.1f} to {-gain.low:+.1f}), against its best control, {row['control']}. {finding}"
    )

    work = WorkDir(args.work_dir, Target(args.data), Target(args.lang), Target(args.ali_dir), args.study)
    study = Study(work, Target(args.dev))
    targets = [study.score(args.test, _MODEL, arm, args.study.seed, "word") for arm in (BASELINE, _ARM)]
    run_steps(with_needs(step for target in targets for step in target.steps), args.study.engine.jobs)
    _show_sentence(*targets)
    print(
        "\nThe demo shows the case in which synthesis helps most: three minutes of speech, with few different contexts."
    )
    print("./run.sh --demo false --work full compares every model on all the prompts, where the gain is smaller.")


def _show_sentence(before: Target, after: Target) -> None:
    """From the score dirs of words."""
    old, new = (Score.read(target.path).test for target in (before, after))
    mended = {key: sum(counts[1:]) - sum(new.by_utterance[key][1:]) for key, counts in old.by_utterance.items()}
    better = sum(change > 0 for change in mended.values())
    worse = sum(change < 0 for change in mended.values())
    print(f"\nWord errors go from {old.rate:.1f}% on the real speech alone to {new.rate:.1f}%.")
    print(f"Of {len(mended)} test sentences, {better} get better and {worse} worse. This short one gains most:")
    shown = max(mended, key=lambda key: (old.by_utterance[key][0] in _WORDS, mended[key]))
    for label, path in (("said", after / "ref.txt"), ("before", before / "hyp.txt"), ("after", after / "hyp.txt")):
        print(f"  {label + ':':<8}{' '.join(read_transcripts(path.path)[shown])}")
