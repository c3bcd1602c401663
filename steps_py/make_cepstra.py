#!/usr/bin/env python3
"""Turn filterbank features into 13 cepstra. With --phones, trajectories take the place of the frames first.

    trisynth make-cepstra --phones exp/tri1_ctm/phones.ctm --lang data/lang data/spectra_arma data/train_paper

After make-feats --spectra and smooth-feats, this is the triphone paper's front end: with --phones for training
speech, and without for test speech.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from steps_py.libs.trajectory.cepstra import CepstraMaker, CepstraOptions, write_fit
from steps_py.libs.trajectory.fit import FitQuality
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.identify import verified_config
from utils_py.feat.stored import speaker_stats, with_checked_features
from utils_py.io.archive import write_arrays
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with log filterbank features", "data")
    out_data: Path = argument("data dir to write", "out")
    phones: Path | None = option(None, "phone CTM file, or other alignments as augment takes them", "model", main=True)
    lang: Path | None = option(None, "lang dir, for --phones", "lang", main=True)
    real: Path | None = option(None, "for synthetic speech: the real cepstra, whose CMVN statistics it keeps", "data")
    cepstra: CepstraOptions = group(CepstraOptions, "Frames and trajectories")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    if bool(args.phones) != bool(args.lang):
        raise TrisynthError("expected --phones and --lang together, or neither.")
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    if args.phones and args.lang:
        corpus = AlignedCorpus.open(args.data, args.lang, args.phones, jobs=jobs, uses_text=False)
        skips = corpus.skips
        data = corpus.data.subset(corpus.segmentations)
        config = corpus.config
    else:
        corpus = None
        skips = Skips()
        data = with_checked_features(DataDir.read(args.data, need=["feats.scp"]), skips, jobs)
        config = verified_config(data)
    if not config.values.get("use-log-fbank") or not 13 <= config.dim == config["num-mel-bins"]:
        raise TrisynthError(f"{args.data}: expected 13 log mel channels or more, alone. Run make-feats --spectra.")

    maker = CepstraMaker(data, config, corpus.lang.speech_phones if corpus else frozenset(), args.cepstra)
    results = jobs.map(maker, data.utterances, "cepstra", lambda name: (name, corpus and corpus.segmentations[name]))
    fit_sums = []

    def matrices() -> Iterator[tuple[str, np.ndarray]]:
        for (cepstra, sums), utterance in zip(results, data.utterances, strict=True):
            if sums is not None:
                fit_sums.append(sums)
            yield utterance, cepstra

    stored = with_stored_features(data, matrices(), "float", out, skips)
    if args.real:
        cmvn = write_arrays(out.staging / "cmvn.ark", _real_stats(data, args.real), out.final / "cmvn.ark", "double")
        stored = stored.with_tables({"cmvn.scp": cmvn})
    new_config = config.cepstra(args.cepstra.every)
    stored = new_config.attach_to(stored.with_tables({}, without=["vad.scp"]))
    replace(stored, frame_shift=new_config.seconds_per_frame).write(out.staging)
    if fit_sums:
        quality = FitQuality.of(np.sum(fit_sums, axis=0))
        write_fit(out.staging, quality)
        log.info("weighted MSE %.4f, correlation %.4f", quality.weighted_mse, quality.correlation)
    skips.report(out.staging)


def _real_stats(data: DataDir, real: Path) -> dict[str, np.ndarray]:
    """For each synthetic speaker, the CMVN statistics of the real one whose id ends its own."""
    real_stats = speaker_stats(DataDir.read(real, need=["feats.scp"]))
    stats = {}
    for speaker in data.spk2utt:
        candidates = [name for name in real_stats if speaker.endswith(f"-{name}")]
        if not candidates:
            raise TrisynthError(f"{real}: lacks the speaker behind {speaker}. Pass the speech that it was made from.")
        stats[speaker] = real_stats[max(candidates, key=len)]
    return stats
