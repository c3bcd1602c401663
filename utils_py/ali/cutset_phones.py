"""Taking phone alignments from a lhotse CutSet."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from utils_py.ali.timed import Interval, Track
from utils_py.errors import TrisynthError, excerpt, import_extra

_TIERS = ("phone", "phones")


def read_cutset_phones(path: Path) -> dict[str, Track]:
    """The phones of each supervision, timed from its start, by its id and by that of a cut that it fills."""
    lhotse = import_extra("lhotse")
    tracks: dict[str, Track] = {}
    try:
        for cut in lhotse.CutSet.from_file(path):
            for supervision in cut.supervisions:
                tiers = supervision.alignment or {}
                items: list[Any] = next((tiers[name] for name in _TIERS if name in tiers), [])
                # lhotse times alignments from the start of the recording, and supervisions from the cut's.
                start = cut.start + supervision.start
                if items and items[0].start < start - 0.02:
                    start = supervision.start
                intervals = [Interval(item.start - start, item.end - start, item.symbol.strip()) for item in items]
                tracks[supervision.id] = Track(f"{path}: supervision {supervision.id}", intervals)
                if len(cut.supervisions) == 1:
                    tracks.setdefault(cut.id, tracks[supervision.id])
    except Exception as error:  # lhotse signals a bad manifest with errors of every kind.
        raise TrisynthError(
            f"{path}: not a lhotse CutSet that can be read ({excerpt(repr(error), 200)}). "
            "Expected cuts whose supervisions have a 'phone' alignment: write it again with to_file()."
        ) from None
    return tracks
