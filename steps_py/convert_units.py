#!/usr/bin/env python3
"""Convert a lang dir and alignments to biphones, diphones or bi-diphones, across word boundaries too.

    trisynth convert-units --kind diphone data/train data/lang exp/tri1_ali data/lang_diphone exp/diphone_ali

Train on the two with train-tri, or give Kaldi's scripts the new lang dir's context_opts. The model decodes to
ordinary phones and words.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from steps_py.libs.engine.protocol import TrainingData
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.context_stats import learnt_questions
from steps_py.libs.hmm.corpus import Corpus
from steps_py.libs.units.conversion import KINDS, AlignmentShifter, unit_names, write_units_lang
from utils_py.ali.alidir import write_ali_dir
from utils_py.ali.timed import ctm_text
from utils_py.errors import TrisynthError
from utils_py.feat.stored import for_each
from utils_py.io.lazy import DiskBackedDict
from utils_py.io.textfile import write_lines
from utils_py.model.modeldir import read_tree
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_lang: Path = argument("lang dir to write", "out")
    out_ali: Path = argument("alignment dir to write, with the transcripts in the new units", "out")
    kind: str = option("diphone", "the units", choices=KINDS)
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-ali"]
    jobs = Jobs(args.jobs, out)
    train = TrainingData.open(args.data, args.lang, jobs)
    if train.lang.units != "triphone":
        raise TrisynthError(
            f"{args.lang}: is for {train.lang.units}s already. Pass the lang dir that it was made from."
        )
    source, alignments = train.read_alignments(args.ali_dir)
    frame_shift = train.seconds_per_frame
    corpus = Corpus.of(train.data, train.lang)
    questions = learnt_questions(corpus, source, alignments, train.lang.phone_sets("sets"), jobs)
    lang = write_units_lang(train.lang, args.kind, questions, outputs["out-lang"].staging)
    if lang.has_transition_units:
        hmms = ContextHmms(read_tree(args.ali_dir, source.transitions), source.transitions)
        alignments = _shifted(alignments, AlignmentShifter(hmms, lang, frame_shift), train, jobs)
    write_ali_dir(out.staging, args.ali_dir, train.data, alignments, source.transforms)

    def segmentations() -> Iterator[tuple[str, list[str], list[int]]]:
        for utterance, alignment in alignments.items():
            phones, lengths = source.transitions.phone_runs(alignment)
            yield utterance, unit_names(phones.tolist(), lang), lengths.tolist()

    write_lines(out.staging / "units.txt", (" ".join([utterance, *units]) for utterance, units, _ in segmentations()))
    write_lines(out.staging / "units.ctm", (ctm_text(*segmentation, frame_shift) for segmentation in segmentations()))
    train.skips.report(out.staging)


def _shifted(
    alignments: Mapping[str, np.ndarray], shifter: AlignmentShifter, train: TrainingData, jobs: Jobs
) -> Mapping[str, np.ndarray]:
    """The alignments, moved from phones to the transitions between them."""
    shifted = DiskBackedDict[str, np.ndarray]()
    aligned_data = train.data.subset(alignments)
    moved = for_each(lambda name: shifter(alignments[name]), aligned_data.utterances, "moving", jobs)
    for utterance, alignment in moved:
        if alignment is None:
            train.skips.add(utterance, "unit lengths that the HMMs do not allow")
        else:
            shifted[utterance] = alignment
    return shifted
