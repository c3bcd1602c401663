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
from steps_py.libs.decoding.lm import word_phones
from steps_py.libs.decoding.nbest import Hypothesis, NbestLists, best_words, read_lists, write_lists
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.rescoring import Rescorer, RescoringOptions
from steps_py.libs.formant.techniques import open_predictor
from steps_py.libs.text.graphones import GraphoneModel
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, examples, log
from utils_py.feat.record import check_same_features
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
    costs: Path | None = option(
        None, "the recogniser's cost of each hypothesis, to add to the library's", "file", main=True
    )
    weight: float = option(1.0, "weight of those costs", minimum=0, main=True)
    rescoring: RescoringOptions = group(RescoringOptions, "The library")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def _lexicon(lists: NbestLists, lang: Lang, path: Path) -> dict[str, list[Pronunciation]]:
    """The pronunciations of whatever the lists are made of: phones, or words."""
    used = {word for hypotheses in lists.values() for hypothesis in hypotheses for word in hypothesis.words}
    phone_ids = {name: phone for phone, name in sorted(lang.base.items(), reverse=True)}
    if used <= lang.speech_phones:
        return {name: [(phone,)] for name, phone in phone_ids.items()}
    unknown = sorted(used - lang.lexicon.keys())
    if not unknown:
        return lang.lexicon
    if len(unknown) == len(used):
        raise TrisynthError(f"{path}: has {examples(unknown)}. Expected words of {lang.path}, or its phones alone.")
    # A language model with subwords spells out such words.
    log.info("%s: has words that %s lacks, pronounced from their letters: %s", path, lang.path, examples(unknown))
    graphones = GraphoneModel.learn(entry for entry in word_phones(lang) if lang.speech_phones.issuperset(entry.phones))
    lexicon = dict(lang.lexicon)
    for word in unknown:
        phones = graphones.pronounce(word)
        lexicon[word] = [tuple(phone_ids[name] for name in phones)] if phones else lang.lexicon[lang.oov]
    return lexicon


@dataclass(frozen=True)
class _ListScorer:
    """Gives the library's cost of each hypothesis of one utterance."""

    rescorer: Rescorer
    data: DataDir
    channels: ChannelMap
    # Each speaker's mean, (1, channels).
    means: dict[str, np.ndarray]
    lexicon: dict[str, list[Pronunciation]]

    def __call__(self, item: tuple[str, list[list[str]]]) -> list[float]:
        utterance, sentences = item
        frames = self.channels.to_channels(load_features(self.data, utterance))
        hypotheses = [[self.lexicon[word] for word in words] for words in sentences]
        return self.rescorer.costs(frames - self.means[self.data.utt2spk[utterance]], hypotheses)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    if args.weight != 1 and not args.costs:
        raise TrisynthError("--weight is that of --costs. Add those, or leave it out.")
    lists = read_lists(args.nbest, args.costs)
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    decoded = DataDir.read(args.decoded_data, need=["feats.scp"])
    data = with_checked_features(decoded, corpus.skips)
    if not lists or lists.keys() - data.utt2spk.keys() or feature_dim(data) != corpus.config.dim:
        raise TrisynthError(
            f"{args.decoded_data}: expected every utterance of {args.nbest}, with features like those of {args.data}. "
            "Pass the data dir that was decoded."
        )
    check_same_features(corpus.data, data)
    for name in data.utt2spk.keys() - lists.keys():
        corpus.skips.add(name, "no hypothesis")
    lexicon = _lexicon(lists, corpus.lang, args.nbest)
    channels = ChannelMap(corpus.config)
    means = {
        speaker: channels.to_channels(stats[:1, :-1] / stats[0, -1]) for speaker, stats in speaker_stats(data).items()
    }
    rescorer = Rescorer(open_predictor(corpus, args.rescoring.library, jobs), corpus.lang, args.rescoring)

    items = [(utterance, [hypothesis.words for hypothesis in hypotheses]) for utterance, hypotheses in lists.items()]
    all_costs = jobs.map(_ListScorer(rescorer, data, channels, means, lexicon), items, "rescoring")
    rescored = {
        utterance: list(map(Hypothesis, sentences, costs))
        for costs, (utterance, sentences) in zip(all_costs, items, strict=True)
    }
    write_lists(out.staging, rescored)
    best = best_words(rescored, lists, args.weight)
    # An utterance with no hypothesis gets an empty line, so that whatever scores the text counts it.
    write_table(out.staging / "text", {utterance: " ".join(best.get(utterance, [])) for utterance in decoded.utt2spk})
    corpus.skips.report(out.staging)
