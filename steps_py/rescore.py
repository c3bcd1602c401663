#!/usr/bin/env python3
"""Choose the best hypothesis of each N-best list with the formant library of a training set.

    trisynth rescore data/train data/lang exp/tri1_ali data/test exp/decode_test/nbest.txt exp/rescore_test

The lists come from decode --nbest, or from Kaldi's nbest-to-linear with words for numbers. The result is
<out-dir>/text, beside the lists with the library's costs.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from steps_py.libs.decoding.nbest import Hypothesis, Lists, best_words, read_lists, write_lists
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.rescoring import Rescorer, RescoringOptions
from steps_py.libs.formant.techniques import open_predictor
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, examples
from utils_py.feat.stored import feature_dim, load_features, speaker_stats, with_checked_features
from utils_py.io.textfile import write_table
from utils_py.lang.langdir import Lang, Pronunciation
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir to train the library on", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    decoded_data: Path = argument("data dir that was decoded", "data")
    nbest: Path = argument("lines of <utterance>-<rank> and its words or phones", "file")
    out_dir: Path = argument("dir to write", "out")
    costs: Path | None = option(None, "the recogniser's cost of each hypothesis, to add to the library's", "file")
    weight: float = option(1.0, "weight of those costs", minimum=0)
    rescoring: RescoringOptions = group(RescoringOptions)
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def _lexicon(lists: Lists, lang: Lang, path: Path) -> dict[str, list[Pronunciation]]:
    used = {word for own in lists.values() for hypothesis in own for word in hypothesis.words}
    if used <= lang.speech_phones:
        return {name: [(phone,)] for phone, name in sorted(lang.base.items(), reverse=True)}
    if unknown := sorted(used - lang.lexicon.keys()):
        raise TrisynthError(f"{path}: has {examples(unknown)}. Expected words of {lang.path}, or its phones alone.")
    return lang.lexicon


@dataclass(frozen=True)
class _Task:
    rescorer: Rescorer
    data: DataDir
    # Each speaker's mean, as channels.
    means: dict[str, np.ndarray]
    lexicon: dict[str, list[Pronunciation]]

    def __call__(self, item: tuple[str, list[list[str]]]) -> list[float]:
        name, sentences = item
        channels = ChannelMap(self.rescorer.predictor.library.cascade.config).to_channels(
            load_features(self.data, name)
        )
        hypotheses = [[self.lexicon[word] for word in words] for words in sentences]
        return self.rescorer.costs(channels - self.means[self.data.utt2spk[name]], hypotheses)


def build(args: Args, outputs: Outputs) -> None:
    out, lists = outputs["out-dir"], read_lists(args.nbest, args.costs)
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    data = with_checked_features(DataDir.read(args.decoded_data, need=["feats.scp"]), corpus.skips)
    if not lists or lists.keys() - data.utt2spk.keys() or feature_dim(data) != corpus.config.dim:
        raise TrisynthError(
            f"{args.decoded_data}: expected every utterance of {args.nbest}, with features like those of {args.data}. "
            "Pass the data dir that was decoded."
        )
    for name in data.utt2spk.keys() - lists.keys():
        corpus.skips.add(name, "no hypothesis")
    lexicon, channels = _lexicon(lists, corpus.lang, args.nbest), ChannelMap(corpus.config)
    means = {name: channels.to_channels(own[:1, :-1] / own[0, -1]) for name, own in speaker_stats(data).items()}
    rescorer = Rescorer(open_predictor(corpus, args.rescoring.library, jobs), corpus.lang, args.rescoring)
    items = [(name, [hypothesis.words for hypothesis in own]) for name, own in lists.items()]
    found = zip(jobs.map(_Task(rescorer, data, means, lexicon), items, "rescoring"), items, strict=True)
    ours = {name: list(map(Hypothesis, sentences, costs)) for costs, (name, sentences) in found}
    write_lists(out.staging, ours)
    write_table(
        out.staging / "text", {name: " ".join(own) for name, own in best_words(ours, lists, args.weight).items()}
    )
    corpus.skips.report(out.staging)
