#!/usr/bin/env python3
"""Take the garbage phone out of a GMM, so that it decodes with the original lang dir.

trisynth remove-garbage data/lang data/lang_garbage exp/tri_garbage exp/tri
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.kinds import write_kind
from steps_py.libs.trajectory.garbage import without_garbage
from utils_py.errors import TrisynthError
from utils_py.feat.record import copy_feature_record
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args:
    lang: Path = argument("the original lang dir", "lang")
    garbage_lang: Path = argument("lang dir from add-garbage", "lang")
    model_dir: Path = argument("GMM that was trained with it", "model")
    out_model: Path = argument("model dir to write", "out")


def build(args: Args, outputs: Outputs) -> None:
    lang = Lang.read(args.lang)
    extended = Lang.read(args.garbage_lang)
    twins = set(extended.garbage.values())
    other_phones = {phone: name for phone, name in extended.phone_names.items() if phone not in twins}
    if not twins or other_phones != lang.phone_names:
        raise TrisynthError(f"{args.garbage_lang}: is not what add-garbage makes of {args.lang}. Pass those two dirs.")
    model = GmmHmm.read(args.model_dir, extended)
    out = outputs["out-model"].staging
    without_garbage(model, lang.topology).write(out, lang)
    write_kind(out, "gmm")
    copy_feature_record(args.model_dir, out)
