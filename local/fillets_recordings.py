"""Lay Fish Fillets NG's Czech dialogue out as a user's folder: each recording with a .txt file, as the game spells it.

    trisynth local/fillets_recordings /usr/share/games/fillets-ng egs/fillets_cs/splits recordings

It takes the lines of train.list, dev.list and test.list.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from local.corpus import SPLITS
from local.fillets_cs import read_dialogue
from steps_py.driver import Outputs
from utils_py.io.textfile import read_words, write_lines
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args:
    corpus: Path = argument("the dir fillets-ng", "file")
    splits: Path = argument("dir with the lists of utterance ids", "file")
    out_dir: Path = argument("folder to write", "out")


def build(args: Args, outputs: Outputs) -> None:
    folder = outputs["out-dir"].staging
    listed = {name for split in SPLITS for name in read_words(args.splits / f"{split}.list")}
    for line in read_dialogue(args.corpus):
        if line.utterance in listed:
            shutil.copyfile(line.audio, folder / f"{line.utterance}.ogg")
            write_lines(folder / f"{line.utterance}.txt", [line.text])
