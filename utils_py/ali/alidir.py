"""Alignment dirs: ali.N.gz, trans.N and num_jobs, beside the model that gives them meaning."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from utils_py.data.datadir import DataDir, split_speakers
from utils_py.errors import Skips, TrisynthError, require_files
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import num_frames
from utils_py.io.archive import read_archive, read_object, write_alignments, write_arrays
from utils_py.io.lazy import Spool, part_of
from utils_py.io.stream import Reader
from utils_py.io.textfile import is_count, read_words, write_lines
from utils_py.model.modeldir import NO_MODEL, copy_model
from utils_py.model.transitions import TransitionModel

_REALIGN = "Align the data again, for example with steps/align_si.sh."


@dataclass(frozen=True)
class AliDir:
    path: Path
    transitions: TransitionModel
    num_jobs: int
    alignments: Mapping[str, np.ndarray]
    # The file that holds each alignment.
    files: dict[str, Path]
    # fMLLR transforms by speaker; empty unless the model is speaker-adapted.
    transforms: dict[str, np.ndarray]

    @classmethod
    def read(cls, path: Path) -> AliDir:
        require_files(path, ["final.mdl"], NO_MODEL)
        transitions = read_object(path / "final.mdl", TransitionModel.read)
        num_jobs = read_num_jobs(path)
        alignments = Spool[str, np.ndarray]()
        files: dict[str, Path] = {}
        transforms: dict[str, np.ndarray] = {}
        for job in range(1, num_jobs + 1):
            file = path / f"ali.{job}.gz"
            require_files(path, [file.name], f"Expected alignments from {num_jobs} job(s). {_REALIGN}")
            for utterance, alignment in read_archive(file, Reader.alignment):
                if utterance in files:
                    raise TrisynthError(f"{file}: utterance {utterance} is also in {files[utterance]}. {_REALIGN}")
                if len(alignment) and not 1 <= alignment.min() <= alignment.max() <= transitions.num_ids:
                    raise TrisynthError(
                        f"{file}: utterance {utterance} has transition ids outside 1 to {transitions.num_ids}, "
                        f"so it was aligned with a model other than {path / 'final.mdl'}. {_REALIGN}"
                    )
                alignments[utterance], files[utterance] = alignment, file
            if (path / "trans.1").is_file():
                transforms.update(read_archive(path / f"trans.{job}", Reader.matrix))
        return cls(path, transitions, num_jobs, alignments, files, transforms)

    def for_data(self, data: DataDir, skips: Skips) -> Mapping[str, np.ndarray]:
        """The alignments of the data dir's utterances, each checked against its features."""
        found = []
        for utterance in data.utterances:
            if self.checked(data, utterance) is None:
                skips.add(utterance, "no alignment")
            else:
                found.append(utterance)
        self.require_some(found, data)
        return part_of(self.alignments, found)

    def require_some(self, found: Sized, data: DataDir) -> None:
        if not len(found):
            raise TrisynthError(
                f"{self.path}: has no alignment for any utterance of {data.path}. "
                "Pass the alignments that were made from this data dir."
            )

    def checked(self, data: DataDir, utterance: str) -> np.ndarray | None:
        alignment = self.alignments.get(utterance)
        if alignment is None or not len(alignment):
            return None
        frames, place = num_frames(data, utterance), f"{self.files[utterance]}: utterance {utterance}"
        if len(alignment) != frames:
            cause = f"The features were remade after aligning, or belong to other data. {_REALIGN}"
            if abs(frames - 3 * len(alignment)) < 3:
                cause = (
                    "This looks like a chain alignment at a third of the frame rate. "
                    "Align with a GMM model, for example steps/align_si.sh."
                )
            raise TrisynthError(
                f"{place} has {len(alignment)} aligned frames, but {frames} in {data.path / 'feats.scp'}. {cause}"
            )
        if not self._is_path(alignment):
            raise TrisynthError(
                f"{place} is no path through the HMMs of {self.path / 'final.mdl'}, so it was aligned "
                f"with another model. {_REALIGN}"
            )
        return alignment

    def _is_path(self, alignment: np.ndarray) -> bool:
        ids = self.transitions.ids
        steps = alignment[~ids.is_loop[alignment]]
        before, after = steps[:-1], steps[1:]
        expected = np.where(ids.is_exit[before], 0, ids.target[before])
        same_phone = ids.is_exit[before] | (ids.phone[before] == ids.phone[after])
        return bool((same_phone & (ids.hmm_state[after] == expected)).all())

    def transforms_for(self, speakers: Iterable[str], dim: int) -> dict[str, np.ndarray]:
        """The speakers' fMLLR transforms for features of `dim` columns; none if the dir has none."""
        found = {}
        for speaker in speakers if self.transforms else ():
            matrix = self.transforms.get(speaker)
            if matrix is None or matrix.shape != (dim, dim + 1) or not np.isfinite(matrix).all():
                raise TrisynthError(
                    f"{self.path}/trans.*: no {dim} by {dim + 1} fMLLR transform for speaker {speaker}. "
                    "Align this data dir again with steps/align_fmllr.sh."
                )
            found[speaker] = matrix
        return found


def check_same_model(dirs: Sequence[AliDir]) -> None:
    """Refuse alignment dirs whose transition ids, or whose features, mean different things."""
    first = dirs[0]
    for other in dirs[1:]:
        pipelines = [Pipeline.read(each.path) for each in (first, other)]
        same_input = np.array_equal(np.asarray(pipelines[0].lda), np.asarray(pipelines[1].lda))
        same_input &= len({replace(pipeline, lda=None) for pipeline in pipelines}) == 1
        same_input &= bool(first.transforms) == bool(other.transforms)
        if other.transitions.states != first.transitions.states or not same_input:
            raise TrisynthError(
                f"{other.path}: was aligned with another model or other feature options than {first.path}. "
                "Align every data dir with one model."
            )


def read_num_jobs(path: Path) -> int:
    if not (path / "num_jobs").is_file():
        return max(1, len(list(path.glob("ali.*.gz"))))
    text = " ".join(read_words(path / "num_jobs"))
    if not is_count(text) or not int(text):
        raise TrisynthError(f"{path / 'num_jobs'}: expected the number of ali.N.gz files. Correct it.")
    return int(text)


def write_split_alignments(
    directory: Path,
    data: DataDir,
    alignments: Mapping[str, np.ndarray],
    transforms: Mapping[str, np.ndarray],
    num_jobs: int,
) -> None:
    """Write ali.N.gz and trans.N so that job N matches split N of `data`, in `num_jobs` jobs at most."""
    spk2utt = data.spk2utt
    for jobs in range(min(num_jobs, len(spk2utt)), 0, -1):
        split = split_speakers(spk2utt, jobs)
        parts = [[u for speaker in speakers for u in spk2utt[speaker] if u in alignments] for speakers in split]
        # Kaldi's tools fail on a job that has nothing to do.
        if all(parts):
            break
    for job, (speakers, part) in enumerate(zip(split, parts, strict=True), 1):
        write_alignments(directory / f"ali.{job}.gz", part_of(alignments, part))
        if transforms:
            write_arrays(directory / f"trans.{job}", {s: transforms[s] for s in speakers if s in transforms})
    write_lines(directory / "num_jobs", [str(len(split))])


def write_ali_dir(
    directory: Path,
    like: Path,
    data: DataDir,
    alignments: Mapping[str, np.ndarray],
    transforms: Mapping[str, np.ndarray],
) -> None:
    """A whole alignment dir, with the model and the number of jobs of the dir `like`."""
    copy_model(like, directory)
    write_split_alignments(directory, data, alignments, transforms, read_num_jobs(like))
