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

_FORMAT, _VERSION = "trisynth-synthesis", 1
_PLACES = {"triphones": ("left", "centre", "right"), "quinphones": ("far_left", "left", "centre", "right", "far_right")}


def write_summary(directory: Path, plan: Plan, data: DataDir, quality: FitQuality | None) -> None:
    rows = [(*_PLACES[plan.contexts], "real", "asked", "made", "reason", "detail")]
    rows += [(*o.phones, str(o.real), str(o.asked), str(o.made), o.reason, o.detail) for o in plan.outcomes]
    write_lines(directory / f"{plan.contexts}.tsv", map("\t".join, rows))
    made = Counter("rare" if outcome.real else "unseen" for outcome in plan.outcomes if not outcome.reason)
    failed = Counter(outcome.reason for outcome in plan.outcomes if outcome.reason)
    minutes = sum(map(float, data.tables.get("utt2dur", {}).values())) / 60
    summary = {
        "utterances": len(plan.specs),
        "minutes": round(minutes, 2),
        "contexts": plan.contexts,
        "made": {"unseen": made["unseen"], "rare": made["rare"]},
        "not_made": dict(failed.most_common()),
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
    if failed:
        reasons = "; ".join(f"{count} because {reason}" for reason, count in failed.most_common())
        log.info("could not make %d: %s. %s.tsv lists each", failed.total(), reasons, plan.contexts)


def write_missing_words(directory: Path, target: TargetText, corpus: AlignedCorpus) -> None:
    """List the words of the target text that cannot be said, the commonest first."""
    lang, heard = corpus.lang, set(corpus.stats.counts)
    counts = Counter(word for sentence in target.sentences for word in sentence)
    unheard = [w for w in counts if w in lang.lexicon and not any(heard >= set(lang.spell(p)) for p in lang.lexicon[w])]
    reasons = dict.fromkeys(target.unknown, "not in the lexicon") | dict.fromkeys(
        unheard, "a phone has no real example"
    )
    rows = [f"{word}\t{count}\t{reasons[word]}" for word, count in counts.most_common() if word in reasons]
    write_lines(directory / "missing_words.tsv", ["word\tcount\treason", *rows])
    if unheard:
        log.warning("%d target words have a phone with no real example (%s)", len(unheard), examples(unheard))
    if rows:
        log.info("missing_words.tsv lists the %d target words that cannot be said", len(rows))
