"""The report's parts on error rates: the verdict, the intervals, the dose and the contexts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from steps_py.libs.experiment.arms import BASELINE, SELECTED, SYNTHETIC_KINDS, arm_of, ingredients
from steps_py.libs.experiment.guard import read_reasons
from steps_py.libs.experiment.results import Row, read_csv, shown_rows
from steps_py.libs.report import charts, html
from steps_py.libs.report.work import Work
from steps_py.libs.scoring.bootstrap import Estimate
from steps_py.libs.scoring.contexts import CONTEXTS
from steps_py.libs.scoring.scores import Score
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import num_frames

_NAMES = {"gmm": "GMM", "hybrid": "hybrid model", "ctc": "CTC model"}
NO_RESULTS = "Nothing has been scored yet: run the last stage of run.sh."


def read_rows(work: Work) -> list[Row]:
    path = work.path / "exp/results.csv"
    return read_csv(path) if path.is_file() else []


def _name(model: str) -> str:
    return _NAMES.get(model, model)


def _title(model: str) -> str:
    return _name(model)[:1].upper() + _name(model)[1:]


def _by_model(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The arms of each model that has something to compare."""
    found = defaultdict(list)
    for row in rows:
        if row["arm"] != SELECTED:
            found[row["model"]].append(row)
    return {model: own for model, own in found.items() if len(own) > 1}


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def verdict(rows: Sequence[Row]) -> str:
    """Each model is judged by its synthetic arm that did best on dev."""
    better, worse, unclear = [], [], []
    for model, own in _by_model(rows).items():
        if made_up := [row for row in own if ingredients(row["arm"]) & SYNTHETIC_KINDS and row["gain"]]:
            best = min(made_up, key=lambda row: float(row["dev_per"]))
            change = f"the {_name(model)}'s phone errors by {abs(float(best['gain'])):.1f}%"
            if float(best["gain_low"]) > 0:
                better.append(change)
            elif float(best["gain_high"]) < 0:
                worse.append(change)
            else:
                unclear.append(f"the {_name(model)}")
    groups = (("lowered", better), ("raised", worse), ("made no clear difference to", unclear))
    if clauses := [f"{verb} {_listed(own)}" for verb, own in groups if own]:
        return f"Against the best training without it, synthetic speech {', and '.join(clauses)}."
    return "No model was trained on synthetic speech, so there is no verdict." if rows else NO_RESULTS


def results(work: Work) -> Iterator[str]:
    if not (rows := read_rows(work)):
        return
    yield html.paragraph(
        "The change in test phone error rate (PER) from real speech alone, with its 95% interval. Left is better. "
        "A grey interval crosses zero, so that difference may be luck."
    )
    changes = {
        _title(model): {
            row["arm"]: Estimate(*(float(row[f"diff{end}"]) for end in ("", "_low", "_high")))
            for row in own
            if row["arm"] != BASELINE
        }
        for model, own in _by_model(rows).items()
    }
    yield html.grid(
        html.figure(charts.intervals(title, "Change in PER, points", own)) for title, own in changes.items()
    )
    yield html.table(shown_rows(rows))
    if (path := work.path / "exp/selection.json").is_file():
        yield html.heading("What to train on, judged on dev alone")
        yield from (html.paragraph(f"{_title(model)}: {reason}") for model, reason in read_reasons(path).items())


def _dose(path: Path) -> float:
    data = DataDir.read(path, need=["feats.scp"])
    synthetic, everything = (sum(num_frames(data, name) for name in own) for own in (data.synthetic, data.utt2spk))
    return synthetic / max(1, everything - synthetic)


def dose(work: Work) -> Iterator[str]:
    rates: defaultdict[tuple[str, str], defaultdict[Path, list[float]]] = defaultdict(lambda: defaultdict(list))
    for output in work.made_by("score"):
        if output.path.parent.name in ("score", "dose") and (data := work.training_data(output)):
            score = Score.read(output.path)
            if score.unit == "phone" and "light" not in ingredients(score.arm):
                rates[score.model, score.arm][data].append(score.test.rate)
    curves: defaultdict[str, dict[str, dict[float, float]]] = defaultdict(dict)
    for (model, arm), own in sorted(rates.items(), key=lambda item: ("synthetic" not in item[0][1], item[0][1])):
        if (parts := ingredients(arm)) & SYNTHETIC_KINDS:
            points = {**rates.get((model, arm_of(parts - SYNTHETIC_KINDS)), {}), **own}
            curves[model][arm] = dict(sorted((_dose(data), float(np.mean(runs))) for data, runs in points.items()))
    if curves:
        yield html.paragraph("Each line starts from the same arm without synthetic speech. --doses adds points.")
        labels = ("Synthetic minutes for each recorded one", "Test PER, %")
        models = sorted(curves, key=lambda model: [*_NAMES, model].index(model))
        yield html.grid(html.figure(charts.lines(_title(model), labels, curves[model])) for model in models)


def contexts(work: Work) -> Iterator[str]:
    figures = []
    for model, own in _by_model(read_rows(work)).items():
        rates = {
            row["arm"]: {name: float(row[f"{name}_per"]) for name in CONTEXTS if row[f"{name}_per"]} for row in own
        }
        if base := rates.pop(BASELINE, None):
            series = {
                arm: {name: rate - base[name] for name, rate in found.items() if name in base}
                for arm, found in rates.items()
            }
            chart = charts.lines(
                _title(model), ("", "Change in PER, points"), {BASELINE: dict.fromkeys(base, 0.0)} | series
            )
            caption = "Baseline PER: " + ", ".join(f"{name} {rate:.1f}%" for name, rate in base.items())
            figures.append(html.figure(chart, caption=caption))
    if figures:
        yield html.paragraph(
            "Errors on test phones whose triphone the real training speech has never (unseen), once or twice (rare), "
            "or more often (frequent). Lower is better."
        )
        yield html.grid(figures)
