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
from steps_py.libs.context.categories import CATEGORIES_HELP, Categories, open_categories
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
    categories: Path = option(Path("auto"), CATEGORIES_HELP, "file")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-lang"].staging
    jobs = Jobs(args.jobs, outputs["out-lang"])
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    source = corpus.ali_dir
    if source is None:
        raise TrisynthError(f"{args.ali_dir}: expected a Kaldi alignment dir. Align the data with trisynth align.")
    lang = corpus.lang
    categories = open_categories(args.categories, lang, corpus)
    features = Corpus.of(corpus.data, lang)
    alignments = source.for_data(corpus.data, Skips())

    copy_lang(lang.path, out)
    both_sides = []
    for side, name in enumerate(("left", "right")):
        groups = _phone_groups(categories, side, lang)
        questions = learnt_questions(features, source, alignments, groups, jobs)
        questions += [_groups_within(phone_class, groups, lang) for phone_class in categories.questions]
        write_questions(out, name, questions, lang)
        log.info("%d groups of %s neighbours", len(groups), name)
        both_sides += questions
    write_questions(out, "extra", [*lang.phone_sets("extra_questions"), *both_sides], lang)
    write_qst(out / "questions.qst", Lang.read(out), *UNITS[lang.units])
    write_lines(out / "categories.txt", categories.lines())
    corpus.skips.report(out)


def _phone_groups(categories: Categories, side: int, lang: Lang) -> list[list[int]]:
    """The phone ids of each category of left (0) or right (1) neighbours."""
    groups: dict[str, list[int]] = {}
    for phone, name in sorted(lang.base.items()):
        groups.setdefault(categories.group(side, name), []).append(phone)
    return list(groups.values())


def _groups_within(phone_class: frozenset[str], groups: list[list[int]], lang: Lang) -> frozenset[int]:
    """A question that splits no category: the phones of those that lie wholly within a class."""
    return frozenset(phone for phones in groups if phone_class.issuperset(lang.spell(phones)) for phone in phones)
