"""The audio, the spectra and the units of a report's examples, in packs that the page loads when it needs them.

A page that was opened as a file may load scripts but may not fetch data, so a pack is a script. It lists some
utterances, each with only its kept frames, which are laid end to end.
"""

from __future__ import annotations

import base64
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.examples import Speech
from steps_py.libs.splice.waveform import samples_under_frames
from utils_py.data import provenance
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import FULL_SCALE
from utils_py.errors import TrisynthError, excerpt
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features
from utils_py.feat.stored import load_features
from utils_py.io.textfile import to_number
from utils_py.runtime.jobs import seeded
from utils_py.runtime.privacy import without_paths

_PACK_SAMPLES = 300_000
_TRANSCRIPT_LETTERS = 160
# A log mel energy is kept as one byte, in steps of about a decibel.
_LOWEST_LOG_MEL = -20
_STEPS_PER_LOG_MEL = 4
# A sample is kept as one signed byte, by the mu-law of telephony. This is the byte of each 16-bit value, as unsigned.
_MU = 255
_SIGNED = np.arange(1 << 16).astype(np.int16) / FULL_SCALE
_MU_LAW = np.rint(127 * np.sign(_SIGNED) * np.log1p(_MU * np.abs(_SIGNED)) / np.log1p(_MU)).astype(np.int8)
_UNIT_COLUMNS = ("phone", "diphone", "makeshift", "stand_in", "source", "source_start", "blend", "blend_source")


def spectral_config(speech: Speech) -> FeatureConfig | None:
    """The features to draw: the stored ones, or else those of the audio. None if neither has a spectrum."""
    config = speech.config
    if config.type.has_spectrum:
        return config
    return config.hires() if config.type.can_compute and "wav.scp" in speech.data.tables else None


def write_packs(speech: Speech, kept: Mapping[str, bytearray], clips: Clips) -> dict[str, str]:
    """Add the packs of one kind of speech to `clips`. Returns where each utterance is: <URL>#<its number>."""
    frames = {
        name: np.flatnonzero(kept[name]) for name in sorted(kept, key=lambda name: (speech.data.recording(name), name))
    }
    units = _unit_rows(speech, kept)
    urls: dict[str, str] = {}
    pack: dict[str, Any] = {}
    samples = 0
    for number, (utterance, media) in enumerate(zip(frames, _media(speech, frames), strict=True), 1):
        pack[utterance] = {
            "id": without_paths(utterance),
            "text": excerpt(speech.data.tables["text"][utterance], _TRANSCRIPT_LETTERS),
            "phones": _kept_phones(speech, utterance, kept[utterance]),
            "units": units.get(utterance, []),
            **media,
        }
        samples += len(frames[utterance]) * speech.config.shift
        if samples > _PACK_SAMPLES or number == len(frames):
            url = clips.add_script(list(pack.values()))
            urls |= {name: f"{url}#{place}" for place, name in enumerate(pack)}
            pack, samples = {}, 0
    return urls


def _media(speech: Speech, frames: Mapping[str, np.ndarray]) -> Iterator[dict[str, str]]:
    """For the given frames of each utterance, in Base64: its `audio`, and its `spectra`, frame by frame."""
    data, config = speech.data, spectral_config(speech)
    if config is None:
        yield from ({} for _ in frames)
        return
    channels, renderer = ChannelMap(config), Renderer(config)
    audios = utterance_audio(data, frames) if "wav.scp" in data.tables else None
    for utterance, kept in frames.items():
        rng = seeded(0, utterance)
        samples = next(audios).mono(config.rate, config["channel"]) if audios else None
        if samples is not None and not speech.config.type.has_spectrum:
            features = compute_features(samples, config, rng)
        else:
            features = load_features(data, utterance)
        if len(features) <= kept[-1]:
            raise TrisynthError(f"{data.place('feats.scp', utterance)} is shorter than its phones. Regenerate the dir.")
        features = features[kept]

        if samples is None:
            audio = samples_under_frames(renderer.render(features, rng), len(kept), config)
        else:
            audio = samples_under_frames(samples, kept[-1] + 1, config).reshape(-1, config.shift)[kept]
        steps = np.clip((channels.log_mel(features) - _LOWEST_LOG_MEL) * _STEPS_PER_LOG_MEL, 0, 255)
        yield {
            "audio": _base64(_MU_LAW[_at_full_scale(audio).view(np.uint16)]),
            "spectra": _base64(steps.astype(np.uint8)),
        }


def _at_full_scale(audio: np.ndarray) -> np.ndarray:
    """16-bit audio made as loud as it can be, so that a quiet recording keeps as much in one byte as any other."""
    samples = audio.astype(np.float32)
    return (samples * ((FULL_SCALE - 2) / np.abs(samples).max(initial=1))).astype(np.int16)


def _base64(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()


def _kept_phones(speech: Speech, utterance: str, kept: bytearray) -> list[tuple[int, int, str]]:
    """The first frame, the frame after the last, and the name of each phone that has a kept frame."""
    segmentation = speech.segmentations[utterance]
    ends = np.cumsum(segmentation.lengths)
    phones = zip((ends - segmentation.lengths).tolist(), ends.tolist(), segmentation.phones, strict=True)
    return [(start, end, phone) for start, end, phone in phones if kept.find(1, start, end) >= 0]


def _unit_rows(speech: Speech, kept: Mapping[str, bytearray]) -> dict[str, list[Sequence[object]]]:
    """By utterance: the frames and the _UNIT_COLUMNS of each half phone that has a kept frame."""
    data = speech.data
    synthetic = data.synthetic & kept.keys()
    if provenance.UNITS not in data.files or not synthetic:
        return {}
    lines = provenance.subset_tables(data.files, synthetic)[provenance.UNITS]
    columns = [provenance.COLUMNS[provenance.UNITS].index(name) for name in _UNIT_COLUMNS]
    rows: dict[str, list[Sequence[object]]] = {}
    for row in provenance.cells(data.path / provenance.UNITS, lines):
        start, end = (round((to_number(cell) or 0) / speech.config.seconds_per_frame) for cell in row[1:3])
        if kept[row[0]].find(1, start, end) >= 0:
            cells = [without_paths(row[column]) if "/" in row[column] else row[column] for column in columns]
            rows.setdefault(row[0], []).append([start, end, *cells])
    return rows
