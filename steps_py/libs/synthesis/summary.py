"""Telling the user which wanted triphones and words were made, which were not, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import Inventory, Triphone
from steps_py.libs.synthesis.protocol import Outcome, Plan
from steps_py.libs.trajectory.fit import FitQuality
from utils_py.data.datadir import DataDir
from utils_py.errors import examples, log
from utils_py.io.spreadsheet import write_rows
from utils_py.io.textfile import write_json
from utils_py.lang.langdir import Lang

_FORMAT = "trisynth-synthesis"
_VERSION = 2
_PHONE_COLUMNS = {
    "triphones": ("left", "centre", "right"),
    "quinphones": ("far_left", "left", "centre", "right", "far_right"),
}
_NOT_ASKED = ("the plan did not ask for it", "")
_UNALIGNED = ("its utterance could not be aligned", "")


@dataclass(frozen=True)
class Tally:
    """What became of the unseen and the rare contexts of one kind."""

    # A key of _PHONE_COLUMNS.
    contexts: str
    outcomes: list[Outcome]
    # Those of the outcomes that are still unseen or rare.
    remaining: list[Outcome]

    @classmethod
    def of_triphones(
        cls, plan: Plan, wanted: Iterable[Triphone], before: Inventory, made: Counter[Triphone], rare: int
    ) -> Tally:
        """Count as trisynth coverage does, before and after the examples that were `made`."""
        after = before.with_synthetic(made)
        outcomes = []
        remaining = []
        for triphone in sorted(wanted):
            if not before.lack(triphone, rare):
                continue
            asked = plan.asked.get(triphone, 0)
            remains = after.lack(triphone, rare)
            obstacle = plan.obstacles.get(triphone, _UNALIGNED if asked else _NOT_ASKED)
            reason, detail = obstacle if remains or made[triphone] < asked else ("", "")
            outcomes.append(Outcome(triphone, before.triphones[triphone], asked, made[triphone], reason, detail))
            if remains:
                remaining.append(outcomes[-1])
        return cls("triphones", outcomes, remaining)

    @classmethod
    def of_quinphones(cls, outcomes: list[Outcome]) -> Tally:
        """As for triphones, an unseen one needs one example to count as made, and a rare one all that were asked."""
        remaining = [outcome for outcome in outcomes if outcome.made < (outcome.asked if outcome.real else 1)]
        return cls("quinphones", outcomes, remaining)

    def report(self, directory: Path) -> dict[str, dict[str, int]]:
        """Write a row for each outcome, and log the totals. Returns those as synthesis.json has them."""
        rows = [(*each.phones, each.real, each.asked, each.made, each.reason, each.detail) for each in self.outcomes]
        heading = (*_PHONE_COLUMNS[self.contexts], "real", "asked", "made", "reason", "detail")
        write_rows(directory / f"{self.contexts}.tsv", [heading, *rows])

        before, remaining = _by_class(self.outcomes), _by_class(self.remaining)
        made = {name: before[name] - remaining[name] for name in before}
        reasons = Counter(outcome.reason for outcome in self.remaining).most_common()
        log.info(
            "made %d of the %d unseen %s, and gave enough examples to %d of the %d rare ones",
            *(made["unseen"], before["unseen"], self.contexts, made["rare"], before["rare"]),
        )
        if reasons:
            log.info(
                "%d unseen and %d rare %s remain: %s. %s.tsv lists each",
                *(remaining["unseen"], remaining["rare"], self.contexts),
                "; ".join(f"{count} because {reason}" for reason, count in reasons),
                self.contexts,
            )
        return {"before": before, "made": made, "remaining": remaining, "not_made": dict(reasons)}


def _by_class(outcomes: list[Outcome]) -> dict[str, int]:
    rare = sum(outcome.real > 0 for outcome in outcomes)
    return {"unseen": len(outcomes) - rare, "rare": rare}


def write_summary(directory: Path, plan: Plan, triphones: Tally, data: DataDir, quality: FitQuality | None) -> None:
    """Write triphones.tsv, quinphones.tsv for a plan of those, and the totals into synthesis.json."""
    minutes = sum(map(float, data.tables.get("utt2dur", {}).values())) / 60
    log.info("synthesised %d utterances (%.1f minutes)", len(plan.specs), minutes)
    summary = {
        "utterances": len(plan.specs),
        "minutes": round(minutes, 2),
        **triphones.report(directory),
        "quinphones": None if plan.quinphones is None else Tally.of_quinphones(plan.quinphones).report(directory),
        "fit": asdict(quality) if quality else None,
    }
    write_json(directory / "synthesis.json", _FORMAT, _VERSION, summary)


def write_missing_words(directory: Path, target: TargetText, lang: Lang, covered_phones: frozenset[str]) -> None:
    """List the words of the target text that cannot be said, the commonest first. Somebody can say `covered_phones`."""

    def can_say(word: str) -> bool:
        return any(covered_phones.issuperset(lang.spell(pronunciation)) for pronunciation in lang.lexicon[word])

    counts = Counter(word for sentence in target.sentences for word in sentence)
    uncovered = [word for word in counts if word in lang.lexicon and not can_say(word)]
    reasons = dict.fromkeys(target.unknown, "not in the lexicon")
    reasons |= dict.fromkeys(uncovered, "a phone has no real example")
    rows = [(word, count, reasons[word]) for word, count in counts.most_common() if word in reasons]
    write_rows(directory / "missing_words.tsv", [("word", "count", "reason"), *rows])

    if uncovered:
        log.warning(
            "%d distinct target words have a phone with no real example (%s)", len(uncovered), examples(uncovered)
        )
    if rows:
        log.info("missing_words.tsv lists the %d distinct target words that cannot be said", len(rows))
