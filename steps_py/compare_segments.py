#!/usr/bin/env python3
"""Compare two segmentations: their edit distance, with time taken into account, and how far their segments lie apart.

    trisynth compare-segments --json reference.ctm exp/tri1_ali

Each side is a CTM file, a TextGrid, a label file, a dir of either, an HTK master label file, or a Kaldi alignment dir.
A shift is in lengths of a segment, and positive when the hypothesis is later.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import json
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.errors import Skips
from utils_py.runtime.options import argument, group, option

_LONGEST_BAR = 50
_SUMMARY = (
    "{utterances} utterance(s): {correct} correct, {substitutions} substitutions, {insertions} insertions, "
    "{deletions} deletions.\nMean shift {mean_shift:+.3f} segments, or {mean_shift_seconds:+.4f} s. Boundaries lie "
    "{mean_error_seconds:.4f} s apart, and {within_20ms:.1%} within 20 ms.\n\n Shift  Segments"
)


@dataclass(frozen=True)
class Args:
    ref: Path = argument("the reference")
    hyp: Path = argument("the hypothesis")
    json: bool = option(False, "print JSON")
    segments: SegmentOptions = group(SegmentOptions)
    labels: LabelOptions = group(LabelOptions)


def run(args: Args) -> None:
    skips = Skips()
    references = read_segments(args.ref, args.labels)
    hypotheses = read_segments(args.hyp, args.labels)
    summary = compare_segments(references, hypotheses, args.segments, skips)
    skips.report()
    if args.json:
        skipped = {reason: len(utterances) for reason, utterances in skips.by_reason.items()}
        print(json.dumps({"format": "trisynth-segments", "version": 1, **summary, "skipped": skipped}, indent=1))
        return
    print(_SUMMARY.format(**summary))
    counts = summary["histogram"]["counts"]
    for shift, count in zip(summary["histogram"]["shifts"], counts, strict=True):
        bar = "#" * round(_LONGEST_BAR * count / max(1, *counts))
        print(f"{shift:+6.2f} {count:9} {bar}".rstrip())
