"""Alignment dirs: ali.N.gz, trans.N and num_jobs, beside the model that gives them meaning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from utils_py.ali.lattices import Lattice, read_lattices
from utils_py.data.datadir import DataDir, split_speakers
from utils_py.errors import Skips, TrisynthError, require_files
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import num_frames
from utils_py.io.archive import read_archive, read_object, write_alignments, write_arrays, write_gzipped_archive
from utils_py.io.lazy import DiskBackedDict, LazyMapping, submapping
from utils_py.io.stream import Reader
from utils_py.io.textfile import is_count, read_words, write_lines
from utils_py.model.modeldir import CHAIN_SUBSAMPLING, NO_MODEL_REMEDY, copy_model
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")

_REALIGN = "Align the data again, for example with steps/align_si.sh."


@dataclass(frozen=True)
class AliDir:
    """What steps/align_si.sh or steps/align_fmllr.sh writes, with the jobs' archives merged.

    A dir from steps/align_fmllr_lats.sh serves too: its alignments are the best paths of its lattices.
    """

    path: Path
    transitions: TransitionModel
    num_jobs: int
    # By utterance: (frames,), transition ids.
    alignments: Mapping[str, np.ndarray]
    # By utterance: the ali.N.gz or lat.N.gz that holds its alignment.
    files: dict[str, Path]
    # By speaker: (dim, dim + 1), the fMLLR transform. Empty unless the model is speaker-adapted.
    transforms: dict[str, np.ndarray]

    @classmethod
    def read(cls, path: Path) -> AliDir:
        """Read every job's files. Refuses repeated utterances, and transition ids that final.mdl lacks."""
        require_files(path, ["final.mdl"], NO_MODEL_REMEDY)
        transitions = read_object(path / "final.mdl", TransitionModel.read)
        num_jobs = read_num_jobs(path)
        alignments = DiskBackedDict[str, np.ndarray]()
        files: dict[str, Path] = {}
        transforms: dict[str, np.ndarray] = {}
        stem, read_alignment = ("lat", _best_path) if has_only_lattices(path) else ("ali", Reader.alignment)
        for job in range(1, num_jobs + 1):
            file = path / f"{stem}.{job}.gz"
            require_files(path, [file.name], f"Expected alignments from {num_jobs} job(s). {_REALIGN}")
            for utterance, alignment in read_archive(file, read_alignment):
                if utterance in files:
                    raise TrisynthError(f"{file}: utterance {utterance} is also in {files[utterance]}. {_REALIGN}")
                if len(alignment) and not 1 <= alignment.min() <= alignment.max() <= transitions.num_ids:
                    raise TrisynthError(
                        f"{file}: utterance {utterance} has transition ids outside 1 to {transitions.num_ids}, "
                        f"so it was aligned with a model other than {path / 'final.mdl'}. {_REALIGN}"
                    )
                alignments[utterance] = alignment
                files[utterance] = file
            if (path / "trans.1").is_file():
                transforms.update(read_archive(path / f"trans.{job}", Reader.matrix))
        return cls(path, transitions, num_jobs, alignments, files, transforms)

    def for_data(self, data: DataDir, skips: Skips) -> Mapping[str, np.ndarray]:
        """The alignments of the data dir's utterances, each checked against its features."""
        checked = ((utterance, self.checked_alignment(data, utterance)) for utterance in data.utterances)
        aligned = [utterance for utterance, _ in self.skip_unaligned(checked, data, skips)]
        return submapping(self.alignments, aligned)

    def skip_unaligned(
        self, results: Iterable[tuple[str, T | None]], data: DataDir, skips: Skips
    ) -> Iterator[tuple[str, T]]:
        """Pass on each utterance's result, where None stands for no alignment. Fails at the end if all were None."""
        any_aligned = False
        for utterance, result in results:
            if result is None:
                skips.add(utterance, "no alignment")
            else:
                any_aligned = True
                yield utterance, result
        if not any_aligned:
            raise TrisynthError(
                f"{self.path}: has no alignment for any utterance of {data.path}. "
                "Pass the alignments that were made from this data dir."
            )

    def checked_alignment(self, data: DataDir, utterance: str) -> np.ndarray | None:
        """The utterance's alignment, or None if it has none. Refuses one that does not fit the features or HMMs."""
        alignment = self.alignments.get(utterance)
        if alignment is None or not len(alignment):
            return None
        frames = num_frames(data, utterance)
        place = f"{self.files[utterance]}: utterance {utterance}"
        if len(alignment) != frames:
            raise TrisynthError(
                f"{place} has {len(alignment)} aligned frames, but {frames} in {data.path / 'feats.scp'}. "
                f"{_explain_length_mismatch(len(alignment), frames)}"
            )
        if not self._is_hmm_path(alignment):
            raise TrisynthError(
                f"{place} is no path through the HMMs of {self.path / 'final.mdl'}, so it was aligned "
                f"with another model. {_REALIGN}"
            )
        return alignment

    def _is_hmm_path(self, alignment: np.ndarray) -> bool:
        """Whether each transition leaves the state that the one before it entered."""
        ids = self.transitions.ids
        # Kaldi may put a state's self-loops before or after its forward transition, so they are left out.
        forward = alignment[~ids.is_loop[alignment]]
        before, after = forward[:-1], forward[1:]
        entered_state = np.where(ids.is_exit[before], 0, ids.target[before])
        phone_fits = ids.is_exit[before] | (ids.phone[before] == ids.phone[after])
        return bool((phone_fits & (ids.hmm_state[after] == entered_state)).all())

    def transforms_for(self, speakers: Iterable[str], dim: int) -> dict[str, np.ndarray]:
        """The speakers' fMLLR transforms, each (dim, dim + 1). Empty if the model is not speaker-adapted."""
        if not self.transforms:
            return {}
        transforms = {}
        for speaker in speakers:
            matrix = self.transforms.get(speaker)
            if matrix is None or matrix.shape != (dim, dim + 1) or not np.isfinite(matrix).all():
                raise TrisynthError(
                    f"{self.path}/trans.*: no {dim} by {dim + 1} fMLLR transform for speaker {speaker}. "
                    "Align this data dir again with steps/align_fmllr.sh."
                )
            transforms[speaker] = matrix
        return transforms


def lattices_for(directory: Path, alignments: Mapping[str, np.ndarray]) -> Mapping[str, Lattice]:
    """A lattice for each alignment: the dir's own if it has one, and otherwise the alignment as the only path."""
    stored: Mapping[str, Lattice] = {}
    if (directory / "lat.1.gz").is_file():
        names = [f"lat.{job}.gz" for job in range(1, read_num_jobs(directory) + 1)]
        require_files(directory, names, "Make the lattices again, with steps/align_fmllr_lats.sh.")
        stored = read_lattices(directory / name for name in names)
    return LazyMapping(alignments, lambda name: stored.get(name) or Lattice.of_alignment(alignments[name]))


def has_only_lattices(path: Path) -> bool:
    return (path / "lat.1.gz").is_file() and not (path / "ali.1.gz").is_file()


def _best_path(reader: Reader) -> np.ndarray:
    return Lattice.read(reader).alignment


def _explain_length_mismatch(aligned_frames: int, feature_frames: int) -> str:
    if abs(feature_frames - CHAIN_SUBSAMPLING * aligned_frames) < CHAIN_SUBSAMPLING:
        return (
            "This looks like a chain alignment at a third of the frame rate. "
            "Align with a GMM model, for example steps/align_si.sh."
        )
    return f"The features were remade after aligning, or belong to other data. {_REALIGN}"


def check_same_model(dirs: Sequence[AliDir]) -> None:
    """Refuse alignment dirs whose transition ids, or whose features, mean different things."""
    first = dirs[0]
    for other in dirs[1:]:
        same_pipeline = _same_pipeline(Pipeline.read(first.path), Pipeline.read(other.path))
        same_adaptation = bool(first.transforms) == bool(other.transforms)
        same_states = first.transitions.states == other.transitions.states
        if not (same_pipeline and same_adaptation and same_states):
            raise TrisynthError(
                f"{other.path}: was aligned with another model or other feature options than {first.path}. "
                "Align every data dir with one model."
            )


def _same_pipeline(first: Pipeline, second: Pipeline) -> bool:
    same_options = replace(first, lda=None) == replace(second, lda=None)
    return same_options and np.array_equal(np.asarray(first.lda), np.asarray(second.lda))


def read_num_jobs(path: Path) -> int:
    """What the dir's num_jobs says or, without that file, how many ali.N.gz or lat.N.gz it has."""
    if not (path / "num_jobs").is_file():
        return max(1, len(list(path.glob("ali.*.gz"))), len(list(path.glob("lat.*.gz"))))
    text = " ".join(read_words(path / "num_jobs"))
    if not is_count(text) or int(text) == 0:
        raise TrisynthError(f"{path / 'num_jobs'}: expected the number of ali.N.gz files. Correct it.")
    return int(text)


def write_split_alignments(
    directory: Path,
    data: DataDir,
    alignments: Mapping[str, np.ndarray],
    transforms: Mapping[str, np.ndarray],
    num_jobs: int,
    lattices: Mapping[str, Lattice] | None = None,
    jobs: Jobs | None = None,
) -> None:
    """Write ali.N.gz, trans.N and any lat.N.gz so that job N matches split N of `data`, in `num_jobs` jobs at most."""
    spk2utt = data.spk2utt

    def aligned_utterances(speakers: list[str]) -> list[str]:
        return [utterance for speaker in speakers for utterance in spk2utt[speaker] if utterance in alignments]

    # Kaldi's tools fail on a job that has nothing to do, so take the most jobs that leave none empty.
    for count in range(min(num_jobs, len(spk2utt)), 0, -1):
        split = split_speakers(spk2utt, count)
        if all(aligned_utterances(speakers) for speakers in split):
            break

    def write_job(job: int) -> None:
        speakers = split[job - 1]
        utterances = sorted(aligned_utterances(speakers))
        write_alignments(directory / f"ali.{job}.gz", submapping(alignments, utterances))
        if lattices is not None:
            write_gzipped_archive(directory / f"lat.{job}.gz", ((name, lattices[name].content) for name in utterances))
        if transforms:
            job_transforms = {speaker: transforms[speaker] for speaker in speakers if speaker in transforms}
            write_arrays(directory / f"trans.{job}", job_transforms)

    list((jobs or Jobs()).in_threads(write_job, range(1, len(split) + 1)))
    write_lines(directory / "num_jobs", [str(len(split))])


def write_ali_dir(
    directory: Path,
    like: Path,
    data: DataDir,
    alignments: Mapping[str, np.ndarray],
    transforms: Mapping[str, np.ndarray],
    lattices: Mapping[str, Lattice] | None = None,
    jobs: Jobs | None = None,
) -> None:
    """Write a whole alignment dir, with the model and the number of jobs of the dir `like`."""
    copy_model(like, directory)
    write_split_alignments(directory, data, alignments, transforms, read_num_jobs(like), lattices, jobs)
