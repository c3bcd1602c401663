#!/usr/bin/env python3
"""Make a lang dir whose trees ask about the categories of a phone's neighbours, left and right apart.

    trisynth merge-contexts data/train data/lang exp/tri1_ali data/lang_merged

Train with it and the same alignments. Kaldi's own scripts need its questions.qst too: see docs/units.md.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.context.categories import HELP, Categories, open_categories
from steps_py.libs.hmm.context_stats import learnt_questions
from steps_py.libs.hmm.corpus import Corpus
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import Skips, TrisynthError, log
from utils_py.io.textfile import write_lines
from utils_py.lang.langdir import UNITS, Lang, copy_lang
from utils_py.lang.prepare import write_questions
from utils_py.model.questions import write_qst
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_lang: Path = argument("lang dir to write", "out")
    categories: Path = option(Path("auto"), HELP, "file")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def _groups(categories: Categories, side: int, lang: Lang) -> list[list[int]]:
    found: dict[str, list[int]] = {}
    for phone, name in sorted(lang.base.items()):
        found.setdefault(categories.group(side, name), []).append(phone)
    return list(found.values())


def build(args: Args, outputs: Outputs) -> None:
    out, jobs = outputs["out-lang"].staging, Jobs(args.jobs, outputs["out-lang"])
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    if (source := corpus.ali_dir) is None:
        raise TrisynthError(f"{args.ali_dir}: expected a Kaldi alignment dir. Align the data with trisynth align.")
    lang, categories = corpus.lang, open_categories(args.categories, corpus.lang, corpus)
    features, alignments, sides = Corpus.of(corpus.data, lang), source.for_data(corpus.data, Skips()), []
    copy_lang(lang.path, out)
    for side, name in enumerate(("left", "right")):
        groups = _groups(categories, side, lang)
        classes = [
            [p for own in groups if wide.issuperset(lang.spell(own)) for p in own] for wide in categories.questions
        ]
        sides.append([*learnt_questions(features, source, alignments, groups, jobs), *map(frozenset, classes)])
        write_questions(out, name, sides[-1], lang)
        log.info("%d groups of %s neighbours", len(groups), name)
    write_questions(out, "extra", [*lang.phone_sets("extra_questions"), *sides[0], *sides[1]], lang)
    write_qst(out / "questions.qst", Lang.read(out), *UNITS[lang.units])
    write_lines(out / "categories.txt", categories.lines())
    corpus.skips.report(out)
