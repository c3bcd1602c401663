#!/usr/bin/env python3
"""Sample pseudo-utterances from a GMM-UBM, and label them by decoding with a GMM-HMM.

trisynth sample-pseudo --out-ali exp/pseudo_ali data/train data/lang exp/tri1_ali data/pseudo

With Kaldi's nnet2 no form of them gave a clear gain, so the default is few. The paper makes 300.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.hmm.corpus import Corpus
from steps_py.libs.hmm.health import AlignmentHealth
from steps_py.libs.hmm.screening import source_data
from steps_py.libs.pseudo.data import make_pseudo_data
from steps_py.libs.pseudo.labeller import PseudoLabeller, word_counts
from steps_py.libs.pseudo.sampler import Sampler, SamplerOptions
from steps_py.libs.pseudo.soft_labels import soft_labels
from utils_py.ali.alidir import AliDir, write_ali_dir
from utils_py.ali.aligned import open_features
from utils_py.ali.datawriter import free_prefix
from utils_py.ali.posteriors import write_soft_labels
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.combine import relocated
from utils_py.feat.record import check_same_features
from utils_py.feat.stored import with_checked_features
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    model_dir: Path = argument("model or alignment dir with final.mdl and tree", "model")
    out_data: Path = argument("data dir to write, of pseudo-utterances alone", "out")
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out", main=True)
    soft_labels: bool = option(
        False, "put the GMM's posteriors there too, which train-nnet then learns instead", main=True
    )
    sampler: SamplerOptions = group(SamplerOptions, "The UBM and its samples")
    ubm_data: Path | None = option(None, "data dir to train the UBM on instead; it needs no text", "data")
    acoustic_scale: float = option(
        1.0, "weight of the acoustics in labelling; Kaldi decodes at 0.1", minimum=0.01, maximum=100
    )
    audio: bool = option(True, "render audio if the source has some; false gives a dir without wav.scp", main=True)
    prefix: str = option("pseudo", "start of the new speaker and utterance ids")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    jobs = Jobs(args.jobs, out)
    whole, identity = open_features(args.data, args.feat_config, skips, jobs, any_features=True)
    config = identity.config
    data = source_data(whole, config, skips, jobs)
    if identity.doubt and args.audio and "wav.scp" in data.tables:
        log.warning("%s. So the output has no audio", identity.doubt)
    lang = Lang.read(args.lang)
    model = GmmHmm.read(args.model_dir, lang)
    model.check_features(data, args.model_dir)
    lang.check_text(data)
    if any(args.model_dir.glob("ali.*.gz")):
        AlignmentHealth.of_dir(args.model_dir, lang, config.seconds_per_frame).refuse_if_collapsed(args.model_dir)
    stores_deltas = args.sampler.deltas == "store"
    if stores_deltas and model.pipeline.lda is not None:
        raise TrisynthError(
            f"{args.model_dir / 'final.mat'}: this model splices statics, and would never see stored deltas. "
            "Use --deltas solve, or a model from steps/train_deltas.sh."
        )
    if args.soft_labels and (stores_deltas or not args.out_ali):
        raise TrisynthError("--soft-labels needs --out-ali, and does not go with --deltas store.")
    real_alignments = AliDir.read(args.model_dir).for_data(data, skips) if args.soft_labels else {}
    ubm_data = data
    if args.ubm_data:
        ubm_data = with_checked_features(DataDir.read(args.ubm_data, need=["feats.scp"]), skips, jobs)
        model.check_features(ubm_data, args.model_dir)
        check_same_features(data, ubm_data)
        ubm_data = source_data(ubm_data, config, skips, jobs)
    if args.sampler.ubm and args.sampler.ubm.with_name("pseudo.json").is_file():
        # The UBM lies in a dir of pseudo-utterances, which has the options of the features that it was trained on.
        check_same_features(data, DataDir.read(args.sampler.ubm.parent, need=["feats.scp"]))
    sampler = Sampler.fit(ubm_data, model.pipeline, args.sampler)
    labeller = PseudoLabeller(model, lang, word_counts(data, lang), args.acoustic_scale)
    # No audio can be rendered from features that have no spectrum.
    source = data if args.audio and config.type.has_spectrum else data.without_audio()
    new = make_pseudo_data(source, config, sampler, labeller, free_prefix(whole, args.prefix), out, jobs, skips)
    new.data.write(out.staging)
    if args.out_ali:
        write_ali_dir(outputs["out-ali"].staging, args.model_dir, new.data, new.alignments, new.transforms)
        if stores_deltas:
            replace(model.pipeline, delta_order=0).write(outputs["out-ali"].staging)
    if args.soft_labels:
        pseudo = Corpus.of(relocated(new.data, out.final, out.staging), lang)
        labels = soft_labels(pseudo, Corpus.of(data, lang), real_alignments, model, not config.type.is_made_from_audio)
        write_soft_labels(outputs["out-ali"].staging, labels)
    skips.report(out.staging)
