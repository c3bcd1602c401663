"""The table of results: each arm's mean over its seeds, against its model's baseline and best control."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from steps_py.libs.experiment.arms import BASELINE, SELECTED, is_control
from steps_py.libs.scoring.bootstrap import mean_rate, paired_difference, relative_gain
from steps_py.libs.scoring.contexts import CONTEXTS
from steps_py.libs.scoring.scores import Score
from utils_py.errors import TrisynthError
from utils_py.io.textfile import markdown_table, read_lines, to_number
from utils_py.runtime.outputs import replace_file

Row = dict[str, str]
COLUMNS = (
    *("model", "arm", "dev_per", "test_per", "diff", "diff_low", "diff_high", "verdict", "dev_wer", "test_wer"),
    *("seeds", "seed_sd", "control", "gain", "gain_low", "gain_high"),
    *(f"{name}_per" for name in CONTEXTS),
    "chosen",
)


def _grouped(scores: Sequence[Score]) -> dict[tuple[str, str, str], list[Score]]:
    groups: defaultdict[tuple[str, str, str], list[Score]] = defaultdict(list)
    for score in scores:
        own = groups[score.model, score.arm, score.unit]
        if any(other.seed == score.seed for other in own):
            raise TrisynthError("two score dirs have the same --model, --arm and --seed. Score one again as another.")
        own.append(score)
    for (model, arm, unit), own in groups.items():
        name, baseline = f"model {model}, arm {arm}", groups.get((model, BASELINE, "phone"))
        if (model, arm, "phone") not in groups:
            raise TrisynthError(f"{name}: has a word score only. Pass its phone score too.")
        if baseline is None:
            raise TrisynthError(f"{name}: there is no arm '{BASELINE}' to compare it with. Pass its score dir too.")
        if unit == "phone" and any(s.test.by_utterance.keys() != baseline[0].test.by_utterance.keys() for s in own):
            raise TrisynthError(f"{name}: tested on other utterances than its baseline. Score both on one test set.")
    return dict(groups)


def _row(runs: list[Score], words: list[Score], controls: Mapping[str, list[Score]]) -> Row:
    tests, arm = [run.test for run in runs], runs[0].arm
    change = paired_difference(tests, [run.test for run in controls[BASELINE]])
    figures = {"dev_per": mean_rate([run.dev for run in runs]), "test_per": mean_rate(tests)}
    figures |= {"diff": change.value, "diff_low": change.low, "diff_high": change.high}
    row = dict.fromkeys(COLUMNS, "") | {"model": runs[0].model, "arm": arm, "seeds": str(len(runs))}
    if arm != BASELINE:
        row["verdict"] = "better" if change.high < 0 else "worse" if change.low > 0 else "no clear difference"
    if len(runs) > 1:
        figures["seed_sd"] = float(np.std([test.rate for test in tests], ddof=1))
    if words:
        figures |= {"dev_wer": mean_rate([w.dev for w in words]), "test_wer": mean_rate([w.test for w in words])}
    if not is_control(arm):
        # The best control is taken on test, which can only make the gain smaller.
        row["control"] = min(controls, key=lambda name: mean_rate([run.test for run in controls[name]]))
        gain = relative_gain(tests, [run.test for run in controls[row["control"]]])
        figures |= {"gain": gain.value, "gain_low": gain.low, "gain_high": gain.high}
    for name in CONTEXTS:
        total, wrong = np.sum([run.by_context.get(name, (0, 0)) for run in runs], axis=0)
        if total:
            figures[f"{name}_per"] = 100 * wrong / total
    return row | {name: f"{figure:.2f}" for name, figure in figures.items()}


def result_rows(scores: Sequence[Score], chosen: Mapping[str, str] | None = None) -> list[Row]:
    """A row for each model and arm. The arm that is `chosen` for a model is repeated as the arm `selected`."""
    groups, rows = _grouped(scores), list[Row]()
    for model in dict.fromkeys(score.model for score in scores):
        arms = {arm: runs for (name, arm, unit), runs in groups.items() if (name, unit) == (model, "phone")}
        controls = {arm: runs for arm, runs in arms.items() if is_control(arm)}
        own = {arm: _row(runs, groups.get((model, arm, "word"), []), controls) for arm, runs in arms.items()}
        rows += own.values()
        if arm := (chosen or {}).get(model):
            if arm not in own:
                raise TrisynthError(f"model {model}: the selected arm '{arm}' has no score. Pass its score dir too.")
            rows.append(own[arm] | {"arm": SELECTED, "chosen": arm})
    return rows


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    replace_file(path, text.getvalue(), ours_start_with=",".join(COLUMNS[:4]))


def _interval(row: Row, name: str, digits: int) -> str:
    value, low, high = (f"{float(row[name + end]):+.{digits}f}" for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})"


_SHOWN: dict[str, Callable[[Row], str]] = {
    "Model": lambda row: row["model"],
    "Arm": lambda row: row["arm"] + (f": {row['chosen']}" if row["chosen"] else ""),
    "Dev PER": lambda row: row["dev_per"],
    "Test PER": lambda row: row["test_per"] + (f" ± {row['seed_sd']}" if row["seed_sd"] else ""),
    "Change from baseline": lambda row: row["verdict"] and _interval(row, "diff", 2),
    "Verdict": lambda row: row["verdict"],
    "Gain on best control, %": lambda row: row["gain"] and _interval(row, "gain", 1),
    "Unseen / rare / frequent": lambda row: " / ".join(row[f"{c}_per"] or "-" for c in CONTEXTS).replace(
        "- / - / -", ""
    ),
    "Test WER": lambda row: row["test_wer"],
}


def read_csv(path: Path) -> list[Row]:
    rows = [dict.fromkeys(COLUMNS, "") | row for row in csv.DictReader(line for _, line in read_lines(path))]
    words = ("model", "arm", "verdict", "control", "chosen")
    for number, row in enumerate(rows, 2):
        needed = [
            "dev_per",
            "test_per",
            "diff",
            "diff_low",
            "diff_high",
            *["gain_low", "gain_high"] * bool(row["gain"]),
        ]
        if any(
            to_number(row[name] or "") is None
            for name in COLUMNS
            if name in needed or (row[name] and name not in words)
        ):
            raise TrisynthError(f"{path}: line {number} lacks a number. Run trisynth compare again.")
    return [{name: row[name] or "" for name in COLUMNS} for row in rows]


def shown_rows(rows: Sequence[Row]) -> list[tuple[str, ...]]:
    """A heading, and the rows as people read them. Empty columns are left out."""
    columns = [[heading, *map(show, rows)] for heading, show in _SHOWN.items()]
    return list(zip(*(column for column in columns if any(column[1:])), strict=True))


def format_table(rows: Sequence[Row]) -> list[str]:
    return markdown_table(shown_rows(rows))
