"""The report's sections that show excerpts of speech: trajectories over real frames, and spectrograms to listen to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.report import charts, html
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.excerpts import Excerpt, matching_excerpts
from steps_py.libs.report.work import Work
from steps_py.libs.trajectory.frontend import trajectories
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import channel_frequencies
from utils_py.feat.stored import load_features
from utils_py.runtime.jobs import seeded
from utils_py.runtime.privacy import without_paths

# Of the player that has an excerpt's whole utterance.
_MAXIMUM_SECONDS = 5
# Both spectrograms of a pair have their colours between these percentiles of the real one's energies.
_COLOUR_PERCENTILES = (0.5, 99.5)


def _log_mel(data: DataDir, utterance: str, config: FeatureConfig) -> np.ndarray:
    """(frames, channels), the log mel energies behind the stored features."""
    return ChannelMap(config).log_mel(load_features(data, utterance))


def _trajectory_figures(corpus: AlignedCorpus, excerpt: Excerpt) -> list[str]:
    """For the middle channel of the low, the middle and the high third of the spectrum."""
    real = _log_mel(corpus.data, excerpt.utterance, corpus.config)
    segmentation = corpus.segmentations[excerpt.utterance]
    diphones = cut_diphones([segmentation], segmentation.phones, corpus.config.seconds_per_frame)
    covered_frames, values = trajectories(real, diphones, "joint")
    fitted = np.full_like(real, np.nan)
    fitted[covered_frames] = values

    hertz = channel_frequencies(corpus.config)
    figures = []
    for sixths in (1, 3, 5):
        channel = len(hertz) * sixths // 6
        title = f"Channel at {hertz[channel]:,.0f} Hz"
        shown = (excerpt.frames, channel)
        figures.append(html.figure(charts.fit_over_frames(title, real[shown], fitted[shown], excerpt.segmentation)))
    return figures


def fits(work: Work) -> Iterator[str]:
    """Trajectories over a few phones of the real speech that was synthesised from, or fitted."""
    outputs = [*work.synthetic.values(), *work.made_by("fit")]
    if not outputs:
        return
    corpus = outputs[0].source
    if not corpus.config.type.has_spectrum:
        return
    # Matched with itself, a corpus gives its longest run of speech phones first.
    pair = next(matching_excerpts(corpus, corpus.segmentations), None)
    if pair is None:
        return
    excerpt, _ = pair
    figures = _trajectory_figures(corpus, excerpt)
    yield html.paragraph(
        "From the middle of one phone to the middle of the next, each mel channel is a stable value, a "
        f"straight line and a stable value. This is part of {without_paths(excerpt.utterance)}: "
        f"“{corpus.data.tables['text'][excerpt.utterance]}”"
    )
    yield html.grid(figures)


def _samples(data: DataDir, utterance: str, config: FeatureConfig) -> np.ndarray:
    """(samples,), the utterance at the features' sample rate. Without audio, it is rendered from its features."""
    if "wav.scp" in data.tables:
        (audio,) = utterance_audio(data, [utterance])
        return audio.mono(config.rate)
    return Renderer(config).render(load_features(data, utterance), seeded(0, utterance))


def _spectrogram_figure(
    title: str, data: DataDir, excerpt: Excerpt, config: FeatureConfig, energy_range: np.ndarray, clips: Clips
) -> str:
    """The excerpt to see; and, folded away, its audio, and the transcript and the audio of its utterance."""
    utterance = excerpt.utterance
    log_mel = _log_mel(data, utterance, config)[excerpt.frames]
    chart = charts.spectrogram(title, log_mel, channel_frequencies(config), excerpt.segmentation, energy_range)

    samples = _samples(data, utterance, config)
    start = excerpt.frames.start * config.shift
    end = start + config.num_samples(excerpt.frames.stop - excerpt.frames.start)
    excerpt_player = html.player(clips.add(samples[start:end], config.rate), title)
    utterance_player = html.player(clips.add(samples[: _MAXIMUM_SECONDS * config.rate], config.rate), "Utterance")
    transcript = html.paragraph(f"From {without_paths(utterance)}: “{data.tables['text'][utterance]}”")
    return html.figure(chart, html.details("Listen", excerpt_player, transcript, utterance_player))


def spectrograms(clips: Clips, work: Work) -> Iterator[str]:
    """For each generator, the longest run of phones that it shares with real speech."""
    outputs = work.synthetic.values()
    if not outputs:
        return
    if not all(output.config.type.has_spectrum and output.source.config.type.has_spectrum for output in outputs):
        return
    yield html.paragraph(
        "The features of the same phones, as a person said them and as they were synthesised. Synthetic audio is "
        "rendered from its features, so it buzzes; the recogniser sees only the features."
    )
    yield html.paragraph(
        f"This page holds no audio. Its players work where the dir {clips.directory.name} lies beside it.", "note"
    )
    for generator, output in work.synthetic.items():
        corpus = output.source
        config = corpus.config
        pair = next(matching_excerpts(corpus, output.synthetic_segmentations), None)
        if pair:
            real, synthetic = pair
            real_log_mel = _log_mel(corpus.data, real.utterance, config)[real.frames]
            energy_range = np.percentile(real_log_mel, _COLOUR_PERCENTILES)
            figures = [
                _spectrogram_figure("Real", corpus.data, real, config, energy_range, clips),
                _spectrogram_figure(
                    f"Synthetic: {generator}", output.data, synthetic, output.config, energy_range, clips
                ),
            ]
            yield html.heading(" ".join(real.segmentation.phones))
            yield html.grid(figures, "pair")
