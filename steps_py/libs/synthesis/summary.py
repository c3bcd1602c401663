"""Telling the user which wanted triphones were made, which were not, and why."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path

from steps_py.libs.synthesis.triphone_plan import Plan
from steps_py.libs.trajectory.fit import FitQuality
from utils_py.datadir import DataDir
from utils_py.errors import log
from utils_py.textfile import write_json, write_lines

_FORMAT, _VERSION = "trisynth-synthesis", 1


def write_summary(directory: Path, plan: Plan, data: DataDir, quality: FitQuality) -> None:
    rows = [("left", "centre", "right", "real", "asked", "made", "reason", "detail")]
    rows += [(*o.triphone, str(o.real), str(o.asked), str(o.made), o.reason, o.detail) for o in plan.outcomes]
    write_lines(directory / "triphones.tsv", map("\t".join, rows))
    made = Counter("rare" if outcome.real else "unseen" for outcome in plan.outcomes if not outcome.reason)
    failed = Counter(outcome.reason for outcome in plan.outcomes if outcome.reason)
    minutes = sum(map(float, data.tables.get("utt2dur", {}).values())) / 60
    summary = {
        "utterances": len(plan.scripts),
        "minutes": round(minutes, 2),
        "made": {"unseen": made["unseen"], "rare": made["rare"]},
        "not_made": dict(failed.most_common()),
        "fit": asdict(quality),
    }
    write_json(directory / "synthesis.json", _FORMAT, _VERSION, summary)
    log.info(
        "made %d unseen and %d rare triphones in %d utterances (%.1f minutes)",
        made["unseen"],
        made["rare"],
        len(plan.scripts),
        minutes,
    )
    if failed:
        reasons = "; ".join(f"{count} because {reason}" for reason, count in failed.most_common())
        log.info("could not make %d: %s. triphones.tsv lists each", failed.total(), reasons)
