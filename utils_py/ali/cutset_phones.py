"""Taking phone alignments from a lhotse CutSet."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from utils_py.ali.timed import Interval, Track
from utils_py.errors import TrisynthError, excerpt, import_extra

_PHONE_TIERS = ("phone", "phones")
# An alignment may start this long before its supervision, since times are rounded.
_SLACK_SECONDS = 0.02


def read_cutset_phones(path: Path) -> dict[str, Track]:
    """The phones of each supervision, by its id and, if it is alone in its cut, by the cut's id."""
    lhotse = import_extra("lhotse")
    tracks: dict[str, Track] = {}
    try:
        for cut in lhotse.CutSet.from_file(path):
            for supervision in cut.supervisions:
                track = Track(f"{path}: supervision {supervision.id}", _phone_intervals(cut, supervision))
                tracks[supervision.id] = track
                if len(cut.supervisions) == 1:
                    tracks.setdefault(cut.id, track)
    except Exception as error:  # lhotse signals a bad manifest with errors of every kind.
        raise TrisynthError(
            f"{path}: not a lhotse CutSet that can be read ({excerpt(repr(error), 200)}). "
            "Expected cuts whose supervisions have a 'phone' alignment: write it again with to_file()."
        ) from None
    return tracks


def _phone_intervals(cut: Any, supervision: Any) -> list[Interval]:
    """A supervision's phones, timed from its start."""
    tiers = supervision.alignment or {}
    items: list[Any] = next((tiers[name] for name in _PHONE_TIERS if name in tiers), [])
    # lhotse times alignments from the start of the recording, and supervisions from that of the cut.
    start = cut.start + supervision.start
    timed_from_cut = bool(items) and items[0].start < start - _SLACK_SECONDS
    if timed_from_cut:
        start = supervision.start
    return [Interval(item.start - start, item.end - start, item.symbol.strip()) for item in items]
