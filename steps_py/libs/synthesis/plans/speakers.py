"""How much of the synthetic speech each speaker gets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from utils_py.ali.aligned import AlignedCorpus, Segmentation

# A full share needs this many seconds of speech phones, and this part of what the speaker of a typical frame has.
_ENOUGH_SECONDS = 15.0
_ENOUGH_OF_TYPICAL = 0.2


def speaker_weights(corpus: AlignedCorpus) -> dict[str, float]:
    """Each speaker's share, where the largest is 1.

    Equal shares give the most varied voices. But a voice that is known from little speech is a guess, so it gets
    less, in proportion to that speech.
    """

    def speech_frames(run: Mapping[str, Segmentation]) -> Counter[str]:
        frames = Counter[str]()
        for utterance, segmentation in run.items():
            is_speech = [phone in corpus.lang.speech_phones for phone in segmentation.phones]
            # At least one, so that no weight is zero.
            frames[corpus.data.utt2spk[utterance]] += max(1, int(segmentation.lengths[is_speech].sum()))
        return frames

    frames = Counter[str]()
    for part in corpus.in_runs(speech_frames, "weighing speakers"):
        frames.update(part)
    typical = sum(count**2 for count in frames.values()) / frames.total()
    enough = max(_ENOUGH_SECONDS / corpus.config.seconds_per_frame, _ENOUGH_OF_TYPICAL * typical)
    enough = min(enough, max(frames.values()))
    return {speaker: min(1.0, count / enough) for speaker, count in frames.items()}
