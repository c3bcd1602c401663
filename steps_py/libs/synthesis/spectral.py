"""Synthesis for features that have no spectrum, such as an encoder's.

Joining an encoder's outputs teaches a recogniser nothing, since each still describes the context that it came from.
So the speech is made as MFCCs of the same frames, rendered to audio, and then encoded like any recording.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.extraction import with_new_features
from utils_py.feat.stored import num_frames
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output


def with_spectrum(corpus: AlignedCorpus, scratch: Path, jobs: Jobs) -> AlignedCorpus:
    """The corpus itself, or, if it has an encoder's features, with 40 MFCCs that are kept in `scratch`."""
    if not corpus.config.type.is_made_from_audio:
        return corpus
    if "wav.scp" not in corpus.data.tables:
        raise TrisynthError(
            f"{corpus.data.path}: has an encoder's features but no wav.scp. Speech for an encoder is made from "
            "audio: pass the data dir that make-feats wrote."
        )
    config = corpus.config.hires()
    directory = scratch / "spectra"
    directory.mkdir(exist_ok=True)
    aligned = corpus.data.subset(corpus.segmentations)
    data = with_new_features(aligned, config, "float", Output(directory, directory), jobs, Skips())
    for utterance in corpus.segmentations:
        if data.tables["utt2num_frames"].get(utterance) != str(num_frames(aligned, utterance)):
            raise TrisynthError(
                f"{aligned.place('feats.scp', utterance)} has another length than its audio. "
                "Compute the features again from this audio."
            )
    return replace(corpus, data=data, config=config)
