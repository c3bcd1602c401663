"""Taking the transcription from the tiers of a folder's ELAN files and TextGrids, and saying which tiers that was."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.importing.annotation import Annotation, Tier, folded
from steps_py.libs.importing.elan import is_elan, read_eaf
from steps_py.libs.importing.praat import read_praat
from steps_py.libs.importing.sources import Passage
from steps_py.libs.importing.tier_choice import OUTRANKED, Guess, have_same_times
from steps_py.libs.importing.tier_names import kind_of, speaker_of
from steps_py.libs.importing.word_tiers import MIN_PAUSE, utterances_of
from steps_py.libs.speech.voices import is_unnamed
from utils_py.data.ids import as_id
from utils_py.errors import Skips, TrisynthError, examples, excerpt, log

# An utterance may start this many seconds before its recording, and keep its words.
_MAX_EARLY_SECONDS = 0.1
# So many kinds of tier that were read get a line with a sample, and as many that were left out. The rest are named.
_MAX_LINES = 30
_MAX_OFFERS = 5
_SAMPLE_CHARACTERS = 50


def read_annotation(path: Path) -> Annotation:
    return read_eaf(path) if is_elan(path) else read_praat(path)


@dataclass
class _Tally:
    """The tiers of one kind that met the same fate."""

    sample: str = ""
    names: set[str] = field(default_factory=set)
    files: set[Path] = field(default_factory=set)
    num_lines: int = 0


class _Doubt(NamedTuple):
    """Tiers of one file among which the user must choose. `reason` goes on from the names of the first two."""

    path: Path
    rivals: list[Tier]
    reason: str


@dataclass
class TierReader:
    """Takes the transcription from each annotation of a folder. `report` must follow the last one.

    patterns: shell patterns for the names of the tiers to read. Without any, the tiers are guessed.
    """

    patterns: Sequence[str]
    skips: Skips
    # By the reason for leaving the tiers out, which is empty if they were read, and by their kind.
    _tallies: dict[tuple[str, str], _Tally] = field(default_factory=dict)
    _doubts: list[_Doubt] = field(default_factory=list)
    # The kinds that were read for want of a better one, and those that gave way to a better one in some file.
    _unsure: set[str] = field(default_factory=set)
    _outranked: dict[str, _Doubt] = field(default_factory=dict)
    _used_patterns: set[str] = field(default_factory=set)
    _offsets: list[str] = field(default_factory=list)
    _never_aligned: dict[Path, None] = field(default_factory=dict)
    _joined: set[str] = field(default_factory=set)
    _pauses: Counter[str] = field(default_factory=Counter)
    _num_trigraphs: int = 0

    def passages(self, annotation: Annotation, audio: Path) -> list[Passage]:
        """With the times that they have in `audio`. There are none if no tier holds a transcription."""
        tiers = self._named(annotation) if self.patterns else self._guessed(annotation)
        offset = annotation.offset_of(audio) if tiers else 0.0
        if offset:
            self._offsets.append(f"{audio.name} by {offset:+g} s")
        name = as_id(annotation.path.stem)
        passages = []
        for tier in tiers:
            self._count(annotation, tier, "")
            self._pauses += tier.pauses
            self._num_trigraphs += tier.num_trigraphs
            for key in tier.untimed:
                self.skips.add(f"{name}-{as_id(key)}", "an annotation that is not aligned, and so has no times")
            if tier.has_made_up_times:
                self._never_aligned[annotation.path] = None
            # Where several tiers name no participant, each is a speaker.
            speaker = speaker_of(tier) or (tier.name if len(tiers) > 1 else None)
            if is_unnamed(speaker or ""):
                speaker = None
            drafts = annotation.drafts_among(tier.speech)
            # No draft is joined to a word that was checked.
            utterances = tier.speech if drafts else utterances_of(tier)
            if len(utterances) < len(tier.speech):
                self._joined.add(kind_of(tier))
            for each in utterances:
                if each.start + offset < -_MAX_EARLY_SECONDS:
                    self.skips.add(f"{name}-{round(1000 * each.start):08d}", "times before the start of its recording")
                else:
                    passages.append(
                        Passage(each.label, each.start + offset, each.end + offset, speaker, each in drafts)
                    )
        return passages

    def report(self) -> None:
        """Print the tiers that were read and left out, and raise an error if the user has to choose."""
        if not self._tallies:
            return
        read = [(key, tally) for key, tally in self._tallies.items() if not key[0]]
        left_out = [(key, tally) for key, tally in self._tallies.items() if key[0]]
        lines = [*_table("read", read), *_table("left out", left_out)]
        log.info("%s", "\n".join(["the tiers, of which --tier chooses others:", *lines]))
        if doubts := self._doubts + [doubt for kind, doubt in self._outranked.items() if kind in self._unsure]:
            raise self._choice_error(doubts)
        for pattern in self.patterns:
            if pattern not in self._used_patterns:
                log.warning("--tier %s fits no tier. Check its spelling against the list", _quoted(pattern))
        if self._never_aligned:
            log.warning(
                "%s: the sentences all have one length, in steps from 0 s, as they do when ELAN has imported "
                "a text without times. If so, align them with the recording, or take the file out of the folder",
                examples(self._never_aligned),
            )
        if self._offsets:
            log.info("moved the times by each recording's offset: %s", examples(self._offsets))
        if self._joined:
            log.info("joined the words of %s up to each pause of %g s", examples(sorted(self._joined)), MIN_PAUSE)
        if self._pauses:
            listed = ", ".join(f"'{label}': {count}" for label, count in self._pauses.most_common())
            log.info("took these labels for pauses: %s", listed)
        if self._num_trigraphs:
            log.info("read %d backslash trigraphs as the signs that Praat shows for them", self._num_trigraphs)

    def _named(self, annotation: Annotation) -> list[Tier]:
        named: set[Tier] = set()
        for pattern in self.patterns:
            if fitting := fitting_tiers(annotation.tiers, pattern):
                self._used_patterns.add(pattern)
                named.update(fitting)
        written = [tier for tier in annotation.tiers if tier.texts]
        for tier in written:
            if tier not in named:
                self._count(annotation, tier, "not named by --tier")
        tiers = [tier for tier in written if tier in named]
        for first, second in combinations(tiers, 2):
            if speaker_of(first) == speaker_of(second) and have_same_times(first, second):
                both = f"'{excerpt(kind_of(first))}' and '{excerpt(kind_of(second))}'"
                log.warning("--tier names both %s, which have the same times. Their speech is used twice", both)
        return tiers

    def _guessed(self, annotation: Annotation) -> list[Tier]:
        guess = Guess(annotation.tiers)
        for tier, reason in guess.left_out.items():
            self._count(annotation, tier, reason)
            if reason == OUTRANKED and guess.kept:
                why = "may each be the transcription, since another file has the second alone"
                self._outranked.setdefault(kind_of(tier), _Doubt(annotation.path, [guess.kept[0], tier], why))
        if guess.rivals:
            self._doubts.append(_Doubt(annotation.path, guess.rivals, guess.doubt))
        for tier in guess.rivals:
            if tier.texts:
                self._count(annotation, tier, "until --tier chooses")
        tiers = [tier for tier in guess.kept if tier not in guess.rivals]
        self._unsure.update(kind_of(tier) for tier in tiers if not guess.is_sure_of(tier))
        return tiers

    def _count(self, annotation: Annotation, tier: Tier, reason: str) -> None:
        tally = self._tallies.setdefault((reason, kind_of(tier)), _Tally())
        tally.sample = tally.sample or _sample(tier)
        tally.names.add(tier.name)
        tally.files.add(annotation.path)
        tally.num_lines += len(tier.texts)

    def _choice_error(self, doubts: Sequence[_Doubt]) -> TrisynthError:
        """It offers each rival. --tier ends all guessing, so each offer also has the tiers that have no rival."""
        path, (first, second, *_), reason = doubts[0]
        kinds = dict.fromkeys(kind_of(tier) for doubt in doubts for tier in doubt.rivals)
        samples = {kind: f' for "{tally.sample}"' for (_, kind), tally in reversed(self._tallies.items())}
        settled = [kind for left_out, kind in self._tallies if not left_out and kind not in kinds]
        offers = [
            " ".join(f"--tier {_quoted(each)}" for each in (kind, *settled)) + samples.get(kind, "")
            for kind in list(kinds)[:_MAX_OFFERS]
        ]
        num_others = len({doubt.path for doubt in doubts}) - 1
        others = f", and {_counted(num_others, 'other file')} had such a doubt" if num_others else ""
        return TrisynthError(
            f"{path}: the tiers '{excerpt(first.name)}' and '{excerpt(second.name)}' {reason}{others}. Expected one "
            f"transcription for each speaker: run again with {', or with '.join(offers)}. "
            "If several hold the words as spoken, by other speakers or in other files, give --tier for each."
        )


def fitting_tiers(tiers: Sequence[Tier], pattern: str) -> list[Tier]:
    """The tier of just that name, or else all that fit the pattern in any letter case."""
    exact = [tier for tier in tiers if tier.name == pattern]
    pattern = folded(pattern)
    return exact or [tier for tier in tiers if folded(tier.name) == pattern or fnmatchcase(folded(tier.name), pattern)]


def _sample(tier: Tier) -> str:
    """The longest of the first few texts, since the very first is often a title or a greeting."""
    texts = [each.label for each in utterances_of(tier)[:5]] or tier.texts[:5]
    return excerpt(" ".join(max(texts, key=len, default="").split()), _SAMPLE_CHARACTERS)


def _quoted(pattern: str) -> str:
    """For a shell. A character that a terminal would act on becomes a wildcard."""
    return shlex.quote("".join(char if char.isprintable() else "?" for char in pattern))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table(fate: str, tallies: list[tuple[tuple[str, str], _Tally]]) -> list[str]:
    """A heading, and a line for each kind of tier, those in the most files first."""
    rows = [
        (
            excerpt(kind if len(tally.names) > 1 else min(tally.names)),
            f"{_counted(tally.num_lines, 'line')} in {_counted(len(tally.files), 'file')}",
            f'"{tally.sample}"' + (f" ({reason})" if reason else ""),
        )
        for (reason, kind), tally in sorted(tallies, key=lambda item: -len(item[1].files))
    ]
    if not rows:
        return []
    shown, rest = rows[:_MAX_LINES], [name for name, _, _ in rows[_MAX_LINES:]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return [f"{fate}:", *lines, *([f"  and {', '.join(rest)}"] if rest else [])]
