"""From sampled frames to a labelled data dir of pseudo-utterances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.features.rendering import Renderer
from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.pseudo.labeller import PseudoLabeller
from steps_py.libs.pseudo.sampler import Sampler
from steps_py.libs.pseudo.shuffle import Distances
from utils_py.ali.aligned import Segmentation
from utils_py.ali.datawriter import (
    PreparedUtterance,
    SyntheticData,
    SyntheticSpeaker,
    SyntheticUtterance,
    write_new_data,
)
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.combine import relocated
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats, with_delta_stats
from utils_py.io.archive import write_object
from utils_py.io.textfile import write_json
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.outputs import Output

_FORMAT = "trisynth-pseudo"
_VERSION = 1
# Enough speakers for Kaldi to split into jobs, and enough frames for each one's fMLLR transform.
_UTTERANCES_PER_SPEAKER = 10
_POOLS_A_JOB = 3


class _SampledUtterance(NamedTuple):
    name: str
    speaker: str
    frames: np.ndarray  # (frames, dim), in the space after CMVN


@dataclass(frozen=True)
class _LabellingTask:
    """Gives a sampled utterance its stored features, its labels and any audio; or None if it cannot be labelled."""

    labeller: PseudoLabeller
    # From the stored features to the model's input.
    pipeline: Pipeline
    cmvn_stats: np.ndarray  # (2, dim + 1), shared by all pseudo-speakers
    renderer: Renderer | None
    seed: int
    config: FeatureConfig
    scratch: Path

    def __call__(self, sampled: _SampledUtterance) -> PreparedUtterance | None:
        offset, scale = self.pipeline.offset_and_scale(self.cmvn_stats)
        features = sampled.frames * scale + offset
        labels = self.labeller.label(self.pipeline.apply(features, self.cmvn_stats))
        if labels is None:
            return None
        words, alignment = labels
        segmentation = Segmentation.of(self.labeller.model.transitions.phone_runs(alignment), self.labeller.lang)
        audio = None
        if self.renderer:
            statics = features[:, : self.renderer.config.dim]
            audio = self.renderer.render(statics, seeded(self.seed, sampled.name))
        new = SyntheticUtterance(sampled.name, sampled.speaker, tuple(words), features, segmentation, audio, alignment)
        return PreparedUtterance.of(new, self.config, self.scratch)


def make_pseudo_data(
    source: DataDir,
    config: FeatureConfig,
    sampler: Sampler,
    labeller: PseudoLabeller,
    prefix: str,
    out: Output,
    jobs: Jobs,
    skips: Skips,
) -> SyntheticData:
    """Sample and label pseudo-utterances (Ghaffarzadegan, Bořil and Hansen, section 2).

    The archives, final.dubm and pseudo.json go into `out`, with audio if `source` has some. The tables and the
    alignments are returned for the caller to write. `source` is real speech, and `prefix` is from free_prefix().
    """
    options = sampler.options
    pipeline = labeller.model.pipeline
    # The UBM pools all speakers, so pseudo-speakers sit at the corpus's average.
    cmvn_stats = np.sum(list(speaker_stats(source).values()), axis=0)
    if options.deltas == "store":
        cmvn_stats = with_delta_stats(cmvn_stats, sampler.ubm.dim)
        pipeline = replace(pipeline, delta_order=0)
    renderer = Renderer(config) if "wav.scp" in source.tables else None
    task = _LabellingTask(labeller, pipeline, cmvn_stats, renderer, options.seed, config, out.scratch())

    utt2spk = _name_utterances(prefix, options.num_utterances(source))
    commonest_speaker, _ = Counter(source.utt2spk.values()).most_common(1)[0]
    speakers = dict.fromkeys(utt2spk.values(), SyntheticSpeaker(commonest_speaker, cmvn_stats))
    utterances = _labelled_utterances(sampler, task, utt2spk, jobs, skips)
    data, alignments = write_new_data(utterances, speakers, source, config, "pseudo", out)
    if not alignments:
        raise TrisynthError(
            "no pseudo-utterance could be labelled. Check that the UBM is of these features, or raise --frames."
        )

    staged = relocated(data, out.final, out.staging)
    transforms = _fmllr_transforms(staged, alignments, task)
    distances = Distances.measure(pipeline.normalise(load_features(staged, name), cmvn_stats) for name in alignments)
    write_object(out.staging / "final.dubm", sampler.ubm.write)
    _report(out.staging, len(alignments), distances, sampler.distances)
    return SyntheticData(data, alignments, transforms)


def _name_utterances(prefix: str, utterances: int) -> dict[str, str]:
    """An utt2spk that deals the utterances to pseudo-speakers in runs, with ids that sort in that order."""
    speakers = max(1, utterances // _UTTERANCES_PER_SPEAKER)
    digits = len(str(speakers))
    utt2spk = {}
    for index in range(utterances):
        speaker_number = 1 + index * speakers // utterances
        speaker = f"{prefix}{speaker_number:0{digits}d}"
        utt2spk[f"{speaker}-{index + 1:06d}"] = speaker
    return utt2spk


def _labelled_utterances(
    sampler: Sampler, task: _LabellingTask, utt2spk: Mapping[str, str], jobs: Jobs, skips: Skips
) -> Iterator[PreparedUtterance]:
    task.labeller.build_graph()
    ids = list(utt2spk.items())
    pools = [(numbers, ids[numbers.start : numbers.stop]) for numbers in sampler.pool_numbers(len(ids))]
    # Jobs take whole pools if there are enough to go round. Otherwise they share the utterances of each.
    if len(pools) >= _POOLS_A_JOB * jobs.options.nj:
        results = jobs.map(partial(_labelled_pool, sampler, task, Jobs()), pools, "labelling")
    else:
        results = map(partial(_labelled_pool, sampler, task, jobs), pools)
    for name, labelled in zip(utt2spk, chain.from_iterable(results), strict=True):
        if labelled:
            yield labelled
        else:
            skips.add(name, "no path through the decoded words")


def _labelled_pool(
    sampler: Sampler, task: _LabellingTask, jobs: Jobs, pool: tuple[range, list[tuple[str, str]]]
) -> list[PreparedUtterance | None]:
    """`pool` has the numbers of its utterances, and the id and the speaker of each."""
    numbers, ids = pool
    sampled = [_SampledUtterance(*pair, frames) for pair, frames in zip(ids, sampler.pool(numbers), strict=True)]
    return list(jobs.map(task, sampled, "labelling"))


def _fmllr_transforms(
    data: DataDir, alignments: Mapping[str, np.ndarray], task: _LabellingTask
) -> dict[str, np.ndarray]:
    """Each pseudo-speaker's transform, if the model is a SAT one."""
    model = task.labeller.model
    if model.unadapted is None:
        return {}
    transforms = {}
    for speaker, utterances in data.spk2utt.items():
        aligned = [
            (task.pipeline.apply(load_features(data, utterance), task.cmvn_stats), alignments[utterance])
            for utterance in utterances
        ]
        transforms[speaker] = speaker_transform(model, task.labeller.lang, aligned)
    return transforms


def _report(directory: Path, utterances: int, pseudo: Distances, real: Distances) -> None:
    summary = {"utterances": utterances, "real_distances": asdict(real), "distances": asdict(pseudo)}
    write_json(directory / "pseudo.json", _FORMAT, _VERSION, summary)
    log.info(
        "made %d pseudo-utterances; neighbouring frames lie %.1f +- %.1f apart, and %.1f +- %.1f in real speech",
        utterances,
        pseudo.mean,
        pseudo.deviation,
        real.mean,
        real.deviation,
    )
