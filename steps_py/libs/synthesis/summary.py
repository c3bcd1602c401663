"""Telling the user which wanted triphones and words were made, which were not, and why."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path

from steps_py.libs.context.target import TargetText
from steps_py.libs.synthesis.protocol import Plan
from steps_py.libs.trajectory.fit import FitQuality
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import examples, log
from utils_py.io.textfile import write_json, write_lines

_FORMAT = "trisynth-synthesis"
_VERSION = 1
_PHONE_COLUMNS = {
    "triphones": ("left", "centre", "right"),
    "quinphones": ("far_left", "left", "centre", "right", "far_right"),
}


def write_summary(directory: Path, plan: Plan, data: DataDir, quality: FitQuality | None) -> None:
    """Write a row for each wanted context into triphones.tsv or quinphones.tsv, and the totals into synthesis.json."""
    _write_outcomes(directory / f"{plan.contexts}.tsv", plan)

    made = Counter("rare" if outcome.real else "unseen" for outcome in plan.outcomes if not outcome.reason)
    failures = Counter(outcome.reason for outcome in plan.outcomes if outcome.reason)
    minutes = sum(map(float, data.tables.get("utt2dur", {}).values())) / 60
    summary = {
        "utterances": len(plan.specs),
        "minutes": round(minutes, 2),
        "contexts": plan.contexts,
        "made": {"unseen": made["unseen"], "rare": made["rare"]},
        "not_made": dict(failures.most_common()),
        "fit": asdict(quality) if quality else None,
    }
    write_json(directory / "synthesis.json", _FORMAT, _VERSION, summary)

    log.info(
        "made %d unseen and %d rare %s in %d utterances (%.1f minutes)",
        made["unseen"],
        made["rare"],
        plan.contexts,
        len(plan.specs),
        minutes,
    )
    if failures:
        reasons = "; ".join(f"{count} because {reason}" for reason, count in failures.most_common())
        log.info("could not make %d: %s. %s.tsv lists each", failures.total(), reasons, plan.contexts)


def _write_outcomes(path: Path, plan: Plan) -> None:
    rows = [(*_PHONE_COLUMNS[plan.contexts], "real", "asked", "made", "reason", "detail")]
    for outcome in plan.outcomes:
        counts = (str(outcome.real), str(outcome.asked), str(outcome.made))
        rows.append((*outcome.phones, *counts, outcome.reason, outcome.detail))
    write_lines(path, map("\t".join, rows))


def write_missing_words(directory: Path, target: TargetText, corpus: AlignedCorpus) -> None:
    """List the words of the target text that cannot be said, the commonest first."""
    lang = corpus.lang
    seen_phones = set(corpus.stats.counts)

    def can_say(word: str) -> bool:
        return any(seen_phones.issuperset(lang.spell(pronunciation)) for pronunciation in lang.lexicon[word])

    counts = Counter(word for sentence in target.sentences for word in sentence)
    uncovered = [word for word in counts if word in lang.lexicon and not can_say(word)]
    reasons = dict.fromkeys(target.unknown, "not in the lexicon")
    reasons |= dict.fromkeys(uncovered, "a phone has no real example")
    rows = [f"{word}\t{count}\t{reasons[word]}" for word, count in counts.most_common() if word in reasons]
    write_lines(directory / "missing_words.tsv", ["word\tcount\treason", *rows])

    if uncovered:
        log.warning("%d target words have a phone with no real example (%s)", len(uncovered), examples(uncovered))
    if rows:
        log.info("missing_words.tsv lists the %d target words that cannot be said", len(rows))
