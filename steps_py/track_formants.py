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
from steps_py.libs.formant.analysis import describe_tracks, track_utterances
from steps_py.libs.formant.cascade import Cascade
from utils_py.data.audio import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, log
from utils_py.feat.config import find_config
from utils_py.feat.stored import feature_dim, load_features, with_checked_features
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
    out, skips, jobs = outputs["out-dir"], Skips(), Jobs(args.jobs, outputs["out-dir"])
    data = DataDir.read(args.data, need=["feats.scp", *["wav.scp"] * (args.source == "audio")])
    data = with_checked_features(data, skips, jobs)
    config = find_config(args.data, feature_dim(data), args.feat_config)
    source = "audio" if "wav.scp" in data.tables and args.source != "features" else "features"
    cascade, channels, renderer = Cascade(config), ChannelMap(config), Renderer(config)
    wavs, squares, frames = dict[str, str](), 0.0, 0
    tracks, residuals = (
        ArchiveWriter(out.staging / name, out.final / name) for name in ("formants.ark", "residual.ark")
    )
    with tracks, residuals:
        for name, params in track_utterances(data, data.utterances, cascade, source == "audio", jobs):
            features = load_features(data, name)
            residual = channels.log_mel(features) - cascade.channels(params)[:, : channels.bands]
            tracks.add(name, params)
            residuals.add(name, residual)
            squares, frames = squares + float(residual.var(axis=0).mean()) * len(residual), frames + len(residual)
            if args.pitch:
                rng, file = seeded(0, name), f"wav/{len(wavs) + 1:06d}.wav"
                samples = renderer.render(features, rng, cascade.sound(params, args.pitch, rng))
                (out.staging / "wav").mkdir(exist_ok=True)
                (out.staging / file).write_bytes(encode_wav(samples, config.rate))
                wavs[name] = str(out.final / file)
    for name, table in (("formants", tracks.entries), ("residual", residuals.entries), ("wav", wavs)):
        if table:
            write_table(out.staging / f"{name}.scp", table)
    describe_tracks(out.staging, cascade, source, decibels := float(DECIBELS * np.sqrt(squares / frames)))
    skips.report(out.staging)
    log.info("tracked %d formants in the %s; the residual varies by %.1f dB", cascade.formants, source, decibels)
