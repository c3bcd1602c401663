"""From sampled frames to a labelled data dir of pseudo-utterances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from steps_py.libs.features.rendering import Renderer
from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.pseudo.labeller import PseudoLabeller
from steps_py.libs.pseudo.sampler import Sampler
from steps_py.libs.pseudo.shuffle import Distances
from utils_py.ali.aligned import Segmentation
from utils_py.ali.datawriter import NewData, NewSpeaker, NewUtterance, free_prefix, write_new_data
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

_FORMAT, _VERSION = "trisynth-pseudo", 1
# Enough speakers for Kaldi to split into jobs, and enough frames for each one's fMLLR transform.
_UTTERANCES_PER_SPEAKER = 10


@dataclass(frozen=True)
class _Maker:
    labeller: PseudoLabeller
    # From the stored frames to the model's input, and the statistics of every pseudo-speaker.
    pipeline: Pipeline
    stats: np.ndarray
    renderer: Renderer | None
    seed: int

    def __call__(self, item: tuple[str, str, np.ndarray]) -> NewUtterance | None:
        name, speaker, normalised = item
        offset, scale = self.pipeline.offset_and_scale(self.stats)
        features = normalised * scale + offset
        if (labels := self.labeller.label(self.pipeline.apply(features, self.stats))) is None:
            return None
        words, alignment = labels
        segmentation = Segmentation.of(self.labeller.model.transitions.phone_runs(alignment), self.labeller.lang)
        audio = None
        if self.renderer:
            audio = self.renderer.render(features[:, : self.renderer.config.dim], seeded(self.seed, name))
        return NewUtterance(name, speaker, tuple(words), features, segmentation, audio, alignment)


def make_pseudo_data(
    source: DataDir,
    config: FeatureConfig,
    sampler: Sampler,
    labeller: PseudoLabeller,
    prefix: str,
    out: Output,
    jobs: Jobs,
    skips: Skips,
) -> NewData:
    """Write the archives, audio and reports into `out`."""
    options, model = sampler.options, labeller.model
    # The UBM pools all speakers, so pseudo-speakers sit at the corpus's average.
    stats, pipeline = np.sum(list(speaker_stats(source).values()), axis=0), model.pipeline
    if options.deltas == "store":
        stats, pipeline = with_delta_stats(stats, sampler.ubm.dim), replace(pipeline, delta_order=0)
    renderer = Renderer(config) if "wav.scp" in source.tables else None
    maker = _Maker(labeller, pipeline, stats, renderer, options.seed)
    prefix, count = free_prefix(source, prefix), max(1, options.utterances // _UTTERANCES_PER_SPEAKER)
    owners = [f"{prefix}{1 + n * count // options.utterances:0{len(str(count))}d}" for n in range(options.utterances)]
    names = iter([(f"{speaker}-{number:06d}", speaker) for number, speaker in enumerate(owners, 1)])

    def utterances() -> Iterator[NewUtterance]:
        _ = labeller.tools  # Built once here, and shared by the workers.
        for pool in sampler.pools():
            items = [(*next(names), frames) for frames in pool]
            for item, made in zip(items, jobs.map(maker, items, "labelling"), strict=True):
                if made:
                    yield made
                else:
                    skips.add(item[0], "no path through the decoded words")

    usual = Counter(source.utt2spk.values()).most_common(1)[0][0]
    speakers = dict.fromkeys(owners, NewSpeaker(usual, stats))
    data, alignments = write_new_data(utterances(), speakers, source, config, "pseudo", out)
    if not alignments:
        raise TrisynthError(
            "no pseudo-utterance could be labelled. Check that the UBM is of these features, or raise --frames."
        )
    written = relocated(data, out.final, out.staging)
    transforms = {}
    if model.unadapted is not None:
        for speaker, own in data.spk2utt.items():
            pairs = [(pipeline.apply(load_features(written, name), stats), alignments[name]) for name in own]
            transforms[speaker] = speaker_transform(model, labeller.lang, pairs)
    reached = Distances.measure(pipeline.normalise(load_features(written, name), stats) for name in alignments)
    write_object(out.staging / "final.dubm", sampler.ubm.write)
    summary = {
        "utterances": len(alignments),
        "real_distances": asdict(sampler.distances),
        "distances": asdict(reached),
    }
    write_json(out.staging / "pseudo.json", _FORMAT, _VERSION, summary)
    log.info(
        "made %d pseudo-utterances; neighbouring frames lie %.1f +- %.1f apart, and %.1f +- %.1f in real speech",
        len(alignments),
        reached.mean,
        reached.deviation,
        sampler.distances.mean,
        sampler.distances.deviation,
    )
    return NewData(data, alignments, transforms)
