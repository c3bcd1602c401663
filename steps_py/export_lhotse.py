#!/usr/bin/env python3
"""Export a data dir as a lhotse CutSet, <out-dir>/cuts.jsonl.gz.

    trisynth export-lhotse data/train_aug data/train_aug_cuts

Each cut has its recording, features, supervision and phone alignment, and the fields `synthetic` and `origin`.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import gzip
import json
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.cutset import write_cutset
from utils_py.ali.timed import parse_ctm
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, import_extra, log
from utils_py.feat.identify import identify
from utils_py.feat.stored import with_checked_features
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features", "audio")
    out_dir: Path = argument("dir to write", "out")
    ali_dir: Path | None = option(None, "take phones from these alignments, not the dir's phones.ctm", "model")
    lang: Path | None = option(None, "lang dir, for --ali-dir", "lang")
    recordings: bool = option(True, "include the audio; false suits a corpus whose audio has gone")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")


def is_outdated(directory: Path) -> bool:
    """The cuts name their files by absolute paths, which a move leaves behind."""
    with gzip.open(directory / "cuts.jsonl.gz", "rt", encoding="utf-8") as lines:
        for cut in map(json.loads, lines):
            sources = [Path(source["source"]) for source in cut.get("recording", {}).get("sources", ())]
            home = Path(cut["features"]["storage_path"]).parent
            if home != directory.resolve() or not all(map(Path.exists, sources)):
                return True
    return False


def build(args: Args, outputs: Outputs) -> None:
    import_extra("lhotse")
    if (args.ali_dir is None) != (args.lang is None):
        raise TrisynthError("expected --ali-dir and --lang together, or neither.")
    out = outputs["out-dir"]
    skips = Skips()
    data = with_checked_features(DataDir.read(args.data, need=["feats.scp"]), skips)
    config = identify(data, args.feat_config, allow_deltas=True).config
    lines = data.files.get("phones.ctm", [])
    if args.ali_dir and args.lang:
        texts = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, any_features=True).ctm()
        lines = (line for text in texts for line in text.split("\n"))
    phones = parse_ctm(args.data / "phones.ctm", enumerate(lines, 1))
    write_cutset(data.with_tables({}, without=[] if args.recordings else ["wav.scp"]), config, phones, out)
    skips.report(out.staging)
    log.info(
        "exported %d cuts, %d of them with phones",
        len(data.utt2spk),
        len(phones.keys() & data.utt2spk.keys()),
    )
