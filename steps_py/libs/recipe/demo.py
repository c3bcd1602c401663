"""The end of the demo: what spliced speech gained, and a sentence before and after."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.comparison import Comparison
from steps_py.libs.experiment.results import Row, estimate_of
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.scores import Score, read_transcripts

_MODEL = "ctc"
_ARM = Arm.named("synthetic")
# A sentence of this many words fits a line, and shows something.
_WORDS = range(6, 15)


def demo_scores(comparison: Comparison, rows: Sequence[Row]) -> list[Target]:
    """The word scores before and after. `rows` are the table, which with other --models or --arms may give none."""
    study = comparison.study
    arms = (BASELINE, _ARM) if _spliced_rows(rows) else ()
    return [study.score(comparison.test, _MODEL, arm, study.options.seed, "word") for arm in arms]


def demo_ending(scores: Sequence[Target], rows: Sequence[Row]) -> list[str]:
    """The lines to print, once demo_scores() are made."""
    row = _spliced_rows(rows)[0]
    gain = estimate_of(row, "gain")
    finding = "That is a clear gain." if gain.low > 0 else "That is no clear gain."
    return [
        "",
        f"Spliced speech changes the {_MODEL.upper()} model's phone errors on the test set by {-gain.value:+.1f}%",
        f"(95% interval {-gain.high:+.1f} to {-gain.low:+.1f}), against its best control, {row['control']}. {finding}",
        "",
        *_sentence_lines(*scores),
        "",
        "The demo shows the case in which synthesis helps most: three minutes of speech, with few different contexts.",
        "./run.sh --demo false --work full compares every model on all the prompts, where the gain is not clear.",
    ]


def _spliced_rows(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if (row["model"], row["arm"]) == (_MODEL, str(_ARM))]


def _sentence_lines(before: Target, after: Target) -> Iterator[str]:
    """From the score dirs of words."""
    old, new = (Score.read(target.path).test for target in (before, after))
    mended = {key: sum(counts[1:]) - sum(new.by_utterance[key][1:]) for key, counts in old.by_utterance.items()}
    better = sum(change > 0 for change in mended.values())
    worse = sum(change < 0 for change in mended.values())
    yield f"Word errors go from {old.rate:.1f}% on the real speech alone to {new.rate:.1f}%."
    shown = max(mended, key=lambda key: (old.by_utterance[key][0] in _WORDS, mended[key]))
    example = "This short one gains most:" if mended[shown] > 0 else "Here is one:"
    yield f"Of {len(mended)} test sentences, {better} get better and {worse} worse. {example}"
    for label, path in (("said", after / "ref.txt"), ("before", before / "hyp.txt"), ("after", after / "hyp.txt")):
        yield f"  {label + ':':<8}{' '.join(read_transcripts(path.path)[shown])}"
