#!/usr/bin/env python3
"""Add synthetic speech to a chain recipe's two data dirs, with alignments for its tree and lattices to train on.

    trisynth augment-chain data/train_sp data/train_sp_hires data/lang exp/tri3_lats \
        data/train_sp_aug data/train_sp_hires_aug exp/tri3_lats_aug

Real speech keeps its lattices. Train on the result with steps_py/train_in_phases.sh.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.synthesis.second_features import FeatureSet, check_same_frames, with_second_features
from steps_py.libs.synthesis.synthesiser import SynthesisOptions, synthesise
from utils_py.ali.alidir import lattices_for, write_ali_dir
from utils_py.ali.aligned import AlignedCorpus, open_features
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, UnknownFeatures
from utils_py.feat.combine import combine, relocated, without_partial_tables
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.lazy import joined, submapping
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.outputs import Output


@dataclass(frozen=True)
class Args:
    lores: Path = argument("data dir with the GMM's features", "durations")
    hires: Path = argument("the same speech with the network's features", "durations")
    lang: Path = argument("lang dir of the GMM", "lang")
    lat_dir: Path = argument("lattices of <lores> from steps/align_fmllr_lats.sh, or alignments", "lattices")
    out_lores: Path = argument("data dir to write, to build the tree from", "out")
    out_hires: Path = argument("data dir to write, to train on", "out")
    out_lat_dir: Path = argument("dir to write, with both alignments and lattices", "out")
    synthesis: SynthesisOptions = group(SynthesisOptions)
    lores_config: Path | None = option(None, "options that made the features of <lores>, if conf/ lacks them", "file")
    hires_config: Path | None = option(None, "likewise for <hires>", "file")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    return replace(args, synthesis=args.synthesis.for_data(args.hires))


def from_record(args: Args) -> Args:
    return replace(args, synthesis=args.synthesis.from_record())


def build(args: Args, outputs: Outputs) -> None:
    out_hires, out_lores = outputs["out-hires"], outputs["out-lores"]
    jobs = Jobs(args.jobs, out_hires)
    corpus, lores = _open_inputs(args, jobs)
    assert corpus.ali_dir is not None

    new = synthesise(corpus, args.synthesis, True, out_hires, jobs)
    if not new.alignments:
        raise TrisynthError(f"{args.hires}: nothing was synthesised. Raise --dose, or train on the real speech.")
    new_hires = _with_computed_stats(new.data.subset(new.alignments), out_hires)
    synthetic = FeatureSet(new_hires, corpus.config)
    new_lores = with_second_features(synthetic, out_hires, lores.config, out_lores, args.synthesis.seed, jobs)

    real_hires = corpus.self_contained_data().subset(corpus.segmentations)
    real_lores = replace(corpus, data=lores.data, config=lores.config).self_contained_data()
    combined = _write_combined([real_hires, new_hires], out_hires)
    _write_combined([real_lores.subset(corpus.segmentations), new_lores], out_lores)

    alignments = joined(submapping(corpus.ali_dir.alignments, corpus.segmentations), new.alignments)
    transforms = corpus.ali_dir.transforms | new.transforms
    lattices = lattices_for(args.lat_dir, alignments)
    write_ali_dir(outputs["out-lat-dir"].staging, args.lat_dir, combined, alignments, transforms, lattices)
    corpus.skips.report(out_hires.staging)


def _open_inputs(args: Args, jobs: Jobs) -> tuple[AlignedCorpus, FeatureSet]:
    """The high-resolution speech, with segmentations of those utterances that the other dir has too; and that dir."""
    try:
        corpus = AlignedCorpus.open(args.hires, args.lang, args.lat_dir, args.hires_config, jobs)
        lores_data, identity = open_features(args.lores, args.lores_config, corpus.skips, jobs)
    except UnknownFeatures as error:
        raise TrisynthError(
            f"{error.reason}. Expected raw MFCCs or filterbanks: pass the option files that made the two dirs "
            "as --lores-config and --hires-config."
        ) from None
    lores = FeatureSet(lores_data, identity.config)
    if lores.config.dim > corpus.config.dim:
        raise TrisynthError(f"{args.lores}: has more columns than {args.hires}. Pass the low-resolution dir first.")
    GmmHmm.read(args.lat_dir, corpus.lang).check_features(lores.data, args.lat_dir)
    check_same_frames(FeatureSet(corpus.data, corpus.config), lores)

    shared = [utterance for utterance in corpus.segmentations if utterance in lores.data.utt2spk]
    if not shared:
        raise TrisynthError(f"{args.lores}: has no utterance of {args.hires}. Expected the same speech in both.")
    for utterance in sorted(corpus.segmentations.keys() - set(shared)):
        corpus.skips.add(utterance, f"no line in {args.lores}")
    for utterance in sorted(lores.data.utt2spk.keys() - corpus.data.utt2spk.keys()):
        corpus.skips.add(utterance, f"no line in {args.hires}")
    return replace(corpus, segmentations=submapping(corpus.segmentations, shared)), lores


def _with_computed_stats(synthetic: DataDir, out: Output) -> DataDir:
    """The dir with the CMVN statistics of steps/compute_cmvn_stats.sh, so that running that changes nothing."""
    stats = speaker_stats(relocated(synthetic, out.final, out.staging).with_tables({}, without=["cmvn.scp"]))
    entries = write_arrays(out.staging / "cmvn.ark", stats, out.final / "cmvn.ark", "double")
    return synthetic.with_tables({"cmvn.scp": entries})


def _write_combined(parts: list[DataDir], out: Output) -> DataDir:
    if not all("wav.scp" in part.tables for part in parts):
        parts = [part.without_audio() for part in parts]
    combined = combine(without_partial_tables(parts), out)
    combined.write(out.staging)
    return combined
