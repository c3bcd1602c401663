"""Adding to a TextGrid. Its boundaries and its labels are kept."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

from steps_py.libs.drafting.document import Document
from steps_py.libs.drafting.phrases import Label, Phrase
from steps_py.libs.importing.annotation import Tier
from steps_py.libs.importing.praat import read_praat
from steps_py.libs.importing.tier_names import speaker_of
from utils_py.ali.drafts import STATUS_TIER, mark_of
from utils_py.ali.timed import Grid, GridTier, Interval, read_grid
from utils_py.ali.trigraphs import for_praat

# Praat refuses a TextGrid of no length.
_MIN_SECONDS = 0.01
# A new label that ends this near to a boundary ends there.
_SNAP_SECONDS = 0.00051


class TextGrid(Document):
    def __init__(self, grid: Grid, tiers: Sequence[Tier] = (), transcriptions: Sequence[Tier] = ()) -> None:
        """`tiers` are those of the grid as import knows them, each under a name of its own."""
        self.transcriptions = transcriptions
        self._start, self._end = grid.start, grid.end
        self._known = tiers
        self._tiers = {tier.name: own for tier, own in zip(tiers, grid.tiers, strict=True)}
        self._tiers_beside: dict[tuple[str, str], GridTier] = {}

    @classmethod
    def new(cls, seconds: float) -> TextGrid:
        return cls(Grid(0, max(seconds, _MIN_SECONDS), []))

    @classmethod
    def read(cls, path: Path, transcriptions: Sequence[Tier]) -> TextGrid:
        return cls(read_grid(path), read_praat(path).tiers, transcriptions)

    @classmethod
    def like(cls, template: Path, transcriptions: Sequence[Tier], seconds: float) -> TextGrid:
        """With the tiers of another file, all empty."""
        document = cls(Grid(0, max(seconds, _MIN_SECONDS), []), transcriptions=transcriptions)
        document._known = read_praat(template).tiers
        for tier, own in zip(document._known, read_grid(template).tiers, strict=True):
            document._tiers[tier.name] = document._empty_tier(own.name, own.has_points)
        return document

    def tier_names(self) -> Container[str]:
        return self._tiers

    def add_tier(self, name: str, speaker: str) -> None:
        self._tiers[name] = self._empty_tier(for_praat(name))

    def tiers_with(self, tier: Tier) -> list[str]:
        has_speaker = speaker_of(tier) or len(self.transcriptions) == 1
        return (
            [each.name for each in self._known if speaker_of(each) == speaker_of(tier)] if has_speaker else [tier.name]
        )

    def copy_tiers(self, names: Mapping[str, str], speaker: str) -> None:
        for old, new in names.items():
            self._tiers[new] = self._empty_tier(for_praat(new), self._tiers[old].has_points)

    def intervals(self, tier: str) -> list[Interval]:
        """In seconds, and with the empty ones."""
        return list(self._tiers[tier].intervals)

    def add(self, tier: str, speaker: str, phrase: Phrase) -> None:
        written = _put(self._tiers[tier], _in_seconds(phrase.label))
        for kind, labels in phrase.parts.items():
            parts = self._tier_beside(kind, speaker, tier)
            for label in labels:
                _put(parts, _in_seconds(label))
        if phrase.is_draft:
            status = Interval(written.start, written.end, mark_of(phrase.label.text))
            _put(self._tier_beside(STATUS_TIER, speaker, tier), status)

    def content(self) -> str:
        from praatio.utilities.textgrid_io import getTextgridAsStr

        ends = (each.end for tier in self._tiers.values() for each in tier.intervals[-1:])
        times = {"xmin": self._start, "xmax": max([self._end, *ends])}
        tiers = [_for_praatio(tier, times["xmax"]) | times for tier in self._tiers.values()]
        return getTextgridAsStr({**times, "tiers": tiers}, "long_textgrid", includeBlankSpaces=False)

    def _empty_tier(self, name: str, has_points: bool = False) -> GridTier:
        return GridTier(name, [] if has_points else [Interval(self._start, self._end, "")], has_points)

    def _tier_beside(self, kind: str, speaker: str, tier: str) -> GridTier:
        """The tier for one kind of what comes with the phrases. An empty one that a template has serves."""
        if (kind, tier) not in self._tiers_beside:
            name = self.name_beside(kind, speaker)
            if self._tiers.get(name) != self._empty_tier(for_praat(name)):
                self.add_tier(name := self.free_name(name), speaker)
            self._tiers_beside[kind, tier] = self._tiers[name]
        return self._tiers_beside[kind, tier]


def _in_seconds(label: Label) -> Interval:
    return Interval(label.start / 1000, label.end / 1000, for_praat(label.text))


def _put(tier: GridTier, new: Interval) -> Interval:
    """Write into the empty interval that has the middle of the new one. Only the last of a tier can grow."""
    intervals = tier.intervals
    place = max(bisect_right(intervals, (new.start + new.end) / 2, key=lambda each: each.start) - 1, 0)
    blank = intervals[place]
    if blank.label:
        place += 1
        blank = Interval(blank.end, blank.end, "")
        intervals.insert(place, blank)
    can_grow = place == len(intervals) - 1 and new.end > blank.end + _SNAP_SECONDS
    start = new.start if new.start > blank.start + _SNAP_SECONDS else blank.start
    end = new.end if new.end < blank.end - _SNAP_SECONDS or can_grow else blank.end
    written = Interval(start, end, new.label)
    parts = (Interval(blank.start, start, ""), written, Interval(end, blank.end, ""))
    intervals[place : place + 1] = [part for part in parts if part.start < part.end]
    return written


def _for_praatio(tier: GridTier, end: float) -> dict[str, object]:
    if tier.has_points:
        return {
            "class": "TextTier",
            "name": tier.name,
            "entries": [(each.start, each.label) for each in tier.intervals],
        }
    entries = [(each.start, each.end, each.label) for each in tier.intervals]
    entries += [(last, end, "") for _, last, _ in entries[-1:] if last < end]
    return {"class": "IntervalTier", "name": tier.name, "entries": entries}
