"""A GMM-HMM as Kaldi leaves it in a model dir or an alignment dir."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.record import FEATURES_FILE, check_model_features
from utils_py.feat.stored import feature_dim
from utils_py.io.archive import read_object, write_object
from utils_py.io.stream import Reader, Writer
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import GmmSet
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import Tree

# A chain model's dir says in this file how many frames of features make one of output.
FRAME_SUBSAMPLING_FILE = "frame_subsampling_factor"
# Kaldi's usual value for that.
CHAIN_SUBSAMPLING = 3
# An empty file of this name says that a network's features go through apply-cmvn-online.
ONLINE_CMVN_FILE = "online_cmvn"
# The record of which kind of acoustic model a dir holds. Kaldi's scripts write none.
KIND_FILE = "model.json"
# The weights of the embedded engine's networks.
NETWORK_FILE = "nnet.npz"
# What marks a recogniser dir, which holds a model dir and more.
RECOGNISER_FILE = "recogniser.json"
MODEL_FILES = (
    "final.mdl",
    "final.alimdl",
    "final.mat",
    "full.mat",
    "final.occs",
    "tree",
    "phones.txt",
    "cmvn_opts",
    "delta_opts",
    "splice_opts",
    FRAME_SUBSAMPLING_FILE,
    ONLINE_CMVN_FILE,
    "global_cmvn.stats",
    KIND_FILE,
    FEATURES_FILE,
)
# The dir, within that of an nnet2 model, with the GMM that gives its fMLLR transforms.
ADAPTING_GMM = "gmm"
NO_MODEL_REMEDY = "Expected a model or alignment dir, such as exp/tri1_ali: check the path, or train it first."


@dataclass(frozen=True)
class GmmHmm:
    """A model that can align and decode: its tree, final.mdl, and the pipeline from stored features to its input."""

    tree: Tree
    transitions: TransitionModel
    gmms: GmmSet
    pipeline: Pipeline
    # A speaker-adapted model's final.alimdl, for features that have no fMLLR transform yet.
    unadapted: GmmSet | None = None

    @classmethod
    def read(cls, directory: Path, lang: Lang) -> GmmHmm:
        """Read a model dir or an alignment dir, and check that its files belong together and to `lang`."""
        require_files(directory, ["final.mdl", "tree"], NO_MODEL_REMEDY)
        transitions, gmms = read_object(directory / "final.mdl", read_mdl)
        lang.check_model(directory, transitions.topology)
        tree = read_tree(directory, transitions)
        unadapted = None
        if (directory / "final.alimdl").is_file():
            _, unadapted = read_object(directory / "final.alimdl", read_mdl)
        for gmm_set in (gmms, unadapted or gmms):
            if len(gmm_set.pdfs) != tree.num_pdfs or gmm_set.dim != gmms.dim:
                raise TrisynthError(
                    f"{directory}: the tree has {tree.num_pdfs} pdfs, but final.mdl or final.alimdl has "
                    f"{len(gmm_set.pdfs)}, or their dimensions differ. Copy all from the same training run."
                )
        return cls(tree, transitions, gmms, Pipeline.read(directory), unadapted)

    def write_mdl(self, writer: Writer) -> None:
        self.transitions.write(writer)
        self.gmms.write(writer)

    def write(self, directory: Path, lang: Lang) -> None:
        """Write all that Kaldi's scripts need of a model dir, with the phones.txt of `lang`."""
        write_object(directory / "final.mdl", self.write_mdl)
        if self.unadapted is not None:
            write_object(directory / "final.alimdl", replace(self, gmms=self.unadapted).write_mdl)
        write_object(directory / "tree", self.tree.write)
        self.pipeline.write(directory)
        shutil.copyfile(lang.path / "phones.txt", directory / "phones.txt")

    def count_pdfs(self, alignments: Iterable[np.ndarray]) -> np.ndarray:
        """(pdfs,), the frames that these alignments give each."""
        counts = np.zeros(self.tree.num_pdfs, np.int64)
        for alignment in alignments:
            counts += np.bincount(self.transitions.ids.pdf[alignment], minlength=len(counts))
        return counts

    def check_features(self, data: DataDir, directory: Path) -> None:
        """Refuse other features than the model in `directory` was trained on."""
        check_model_features(directory, data)
        self.check_dimension(data, directory)

    def check_dimension(self, data: DataDir, directory: Path) -> None:
        """Refuse features of a dimension that the model does not take. `directory` names the model in the error."""
        dim = feature_dim(data)
        if self.pipeline.output_dim(dim) != self.gmms.dim:
            raise TrisynthError(
                f"{data.path / 'feats.scp'}: features of {dim} columns do not fit the model in {directory}, "
                f"which has dimension {self.gmms.dim} after its deltas or LDA. Pass the data dir that the "
                "model was trained on."
            )


def read_mdl(reader: Reader) -> tuple[TransitionModel, GmmSet]:
    """The two parts of a GMM-HMM's final.mdl. A neural model is refused."""
    transitions = TransitionModel.read(reader)
    if reader.at_end() or reader.peek().startswith("<Nnet"):
        raise TrisynthError(
            f"{reader.name}: holds no GMMs. Expected a GMM-HMM: pass a dir from steps/train_deltas.sh, "
            "steps/align_si.sh or their like."
        )
    return transitions, GmmSet.read(reader)


def read_transitions(directory: Path, lang: Lang) -> TransitionModel:
    """The transition model in any kind of final.mdl. A model of other phones than `lang`'s is refused."""
    transitions = read_object(directory / "final.mdl", TransitionModel.read)
    lang.check_model(directory, transitions.topology)
    return transitions


def read_tree(directory: Path, transitions: TransitionModel) -> Tree:
    """The dir's tree, checked against its transition model."""
    tree = read_object(directory / "tree", Tree.read)
    implied = TransitionModel.for_tree(transitions.topology, tree)
    if _triples(implied) != _triples(transitions):
        raise TrisynthError(
            f"{directory / 'tree'}: not the tree that final.mdl was trained with. Copy both from the same training run."
        )
    return tree


def _triples(transitions: TransitionModel) -> set[tuple[int, int, int]]:
    return {(phone, hmm_state, pdf) for phone, hmm_state, pdf, _ in transitions.states}


def copy_model(source: Path, target: Path) -> None:
    """Copy those of the MODEL_FILES that `source` has, as Kaldi's scripts do into an alignment dir."""
    for name in MODEL_FILES:
        if (source / name).is_file():
            shutil.copyfile(source / name, target / name)
