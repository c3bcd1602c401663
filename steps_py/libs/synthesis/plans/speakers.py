"""How much of the synthetic speech each speaker gets."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable, Mapping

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


class SpeakerQueue:
    """Speakers who can say the same things, with the least busy in front. Of equals, the first by name is."""

    def __init__(self, speakers: Iterable[str]) -> None:
        self._heap = sorted((0.0, speaker) for speaker in speakers)

    def front(self) -> tuple[float, str]:
        """The lowest load and its speaker. It serves as a sort key among queues."""
        return self._heap[0]

    def requeue(self, load: float) -> None:
        """Give the speaker in front this new load."""
        _, speaker = self._heap[0]
        heapq.heapreplace(self._heap, (load, speaker))
