#!/usr/bin/env python3
"""Fit the cascade formant model to every frame, and keep its parameters and the residual spectrum.

    trisynth track-formants data/train exp/formants

The formant generator, diagnose and rescore take the result as --formant-dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from steps_py.libs.features.channels import DECIBELS, ChannelMap
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.formant.analysis import track_utterances, write_tracks_info
from steps_py.libs.formant.cascade import Cascade
from utils_py.data.audiofile import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, log
from utils_py.feat.identify import verified_config
from utils_py.feat.stored import load_features, with_checked_features
from utils_py.io.archive import ArchiveWriter
from utils_py.io.textfile import write_table
from utils_py.runtime.jobs import JobOptions, Jobs, seeded
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features", "audio")
    out_dir: Path = argument("dir to write", "out")
    source: str = option(
        "auto", "what is analysed; auto is the audio if there is some", choices=("auto", "audio", "features")
    )
    pitch: float | None = option(
        None, "also resynthesise each utterance, at this pitch in hertz", minimum=40, maximum=500
    )
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    skips = Skips()
    jobs = Jobs(args.jobs, out)
    data = DataDir.read(args.data, need=["feats.scp", "wav.scp"] if args.source == "audio" else ["feats.scp"])
    data = with_checked_features(data, skips, jobs)
    config = verified_config(data, args.feat_config)
    source = "audio" if "wav.scp" in data.tables and args.source != "features" else "features"
    cascade = Cascade(config)
    channels = ChannelMap(config)
    renderer = Renderer(config)

    tracks = ArchiveWriter(out.staging / "formants.ark", out.final / "formants.ark")
    residuals = ArchiveWriter(out.staging / "residual.ark", out.final / "residual.ark")
    wav_scp: dict[str, str] = {}
    residual_squares = 0.0
    frames = 0
    with tracks, residuals:
        for utterance, params in track_utterances(data, data.utterances, cascade, source == "audio", jobs):
            features = load_features(data, utterance)
            residual = channels.log_mel(features) - cascade.channels(params)[:, : channels.bands]
            tracks.add(utterance, params)
            residuals.add(utterance, residual)
            residual_squares += float(residual.var(axis=0).mean()) * len(residual)
            frames += len(residual)
            if args.pitch:
                rng = seeded(0, utterance)
                samples = renderer.render(features, rng, cascade.sound(params, args.pitch, rng))
                file = f"wav/{len(wav_scp) + 1:06d}.wav"
                (out.staging / "wav").mkdir(exist_ok=True)
                (out.staging / file).write_bytes(encode_wav(samples, config.rate))
                wav_scp[utterance] = str(out.final / file)

    for name, table in (("formants", tracks.entries), ("residual", residuals.entries), ("wav", wav_scp)):
        if table:
            write_table(out.staging / f"{name}.scp", table)
    decibels = float(DECIBELS * np.sqrt(residual_squares / frames))
    write_tracks_info(out.staging, cascade, source, decibels)
    skips.report(out.staging)
    log.info("tracked %d formants in the %s; the residual varies by %.1f dB", cascade.formants, source, decibels)
