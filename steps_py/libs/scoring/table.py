"""The table of results, with paired-bootstrap intervals against each model's baseline."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Score
from utils_py.errors import TrisynthError
from utils_py.jobs import seeded

BASELINE = "baseline"
COLUMNS = (
    "model",
    "arm",
    "dev_per",
    "test_per",
    "diff",
    "diff_low",
    "diff_high",
    "verdict",
    "dev_wer",
    "test_wer",
)
_RESAMPLES = 10000


def paired_interval(errors: Errors, baseline: Errors) -> tuple[float, float]:
    """A 95% interval of the difference in error rate, from resampling the same utterances for both."""
    utterances = sorted(baseline.by_utterance)
    ours, theirs = (np.array([side.by_utterance[u] for u in utterances]) for side in (errors, baseline))
    extra, lengths = ours[:, 1:].sum(axis=1) - theirs[:, 1:].sum(axis=1), theirs[:, 0]
    rng = seeded(0, "bootstrap")
    draws = (rng.integers(len(utterances), size=len(utterances)) for _ in range(_RESAMPLES))
    low, high = np.percentile([100 * extra[draw].sum() / max(1, lengths[draw].sum()) for draw in draws], [2.5, 97.5])
    return float(low), float(high)


def result_rows(scores: Sequence[Score]) -> list[dict[str, str]]:
    """A row for each model and arm that has a phone score, with its word score beside it if it has one."""
    by_key = {(score.model, score.arm, score.unit): score for score in scores}
    if len(by_key) < len(scores):
        raise TrisynthError("two score dirs have the same --model and --arm. Score one again under another name.")
    rows = []
    for score in scores:
        name = f"model {score.model}, arm {score.arm}"
        if score.unit != "phone":
            if (score.model, score.arm, "phone") not in by_key:
                raise TrisynthError(f"{name}: has a word score only. Pass its phone score too.")
            continue
        baseline = by_key.get((score.model, BASELINE, "phone"))
        if baseline is None:
            raise TrisynthError(f"{name}: there is no arm '{BASELINE}' to compare it with. Pass its score dir too.")
        if score.test.by_utterance.keys() != baseline.test.by_utterance.keys():
            raise TrisynthError(f"{name}: tested on other utterances than its baseline. Score both on one test set.")
        low, high = paired_interval(score.test, baseline.test)
        verdict = "better" if high < 0 else "worse" if low > 0 else "no clear difference"
        words = by_key.get((score.model, score.arm, "word"))
        figures = (score.dev.rate, score.test.rate, score.test.rate - baseline.test.rate, low, high)
        values = [
            score.model,
            score.arm,
            *(f"{figure:.2f}" for figure in figures),
            "" if score is baseline else verdict,
        ]
        values += [f"{words.dev.rate:.2f}", f"{words.test.rate:.2f}"] if words else ["", ""]
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def format_table(rows: Sequence[dict[str, str]]) -> list[str]:
    """The rows as a Markdown table that also reads well in a terminal."""
    headings = {"model": "Model", "arm": "Arm", "dev_per": "Dev PER", "test_per": "Test PER"}
    if any(row["test_wer"] for row in rows):
        headings["test_wer"] = "Test WER"
    cells = [[*headings.values(), "PER change (95% interval)", "Verdict"]]
    for row in rows:
        change = "{:+.2f} ({:+.2f} to {:+.2f})".format(*(float(row[key]) for key in ("diff", "diff_low", "diff_high")))
        cells.append([*(row[key] for key in headings), change if row["verdict"] else "", row["verdict"]])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return [
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |" for row in cells
    ]
