"""The user's own GMM, from --lang and --ali."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.hmm.health import AlignmentHealth
from steps_py.libs.recipe.presets import GmmSize
from utils_py.ali.alidir import AliDir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm

# Training merges about a sixth of the leaves that it is asked for.
_LEAVES_A_PDF = 6 / 5


@dataclass(frozen=True)
class OwnGmm:
    lang_dir: Path
    ali_dir: Path
    model: GmmHmm

    @classmethod
    def read(cls, lang_dir: Path, ali_dir: Path) -> OwnGmm:
        return cls(lang_dir, ali_dir, GmmHmm.read(ali_dir, Lang.read(lang_dir)))

    @property
    def size(self) -> GmmSize | None:
        """The options that train its like. None for monophones."""
        model = self.model
        if model.tree.width == 1:
            return None
        features = "sat" if model.unadapted else "deltas" if model.pipeline.lda is None else "lda-mllt"
        return GmmSize(features, round(_LEAVES_A_PDF * model.tree.num_pdfs), int(model.gmms.offsets[-1]))

    def obstacle(self, train: Path, has_encoder: bool) -> str | None:
        """Why it cannot be the baseline itself, if it cannot. `train` is all the speech that may be trained on."""
        data = DataDir.read(train)
        if self.size is None:
            return "it has monophones"
        if has_encoder or "feats.scp" not in data.tables:
            return "the features are computed anew"
        if others := AliDir.read(self.ali_dir).files.keys() - data.utt2spk.keys():
            return f"it has seen {len(others)} utterance(s) outside the training set, such as {min(others)}"
        return None

    def check(self, train: Path) -> None:
        """Refuse a model or alignments that do not fit the training set, or that have collapsed."""
        corpus = AlignedCorpus.open(train, self.lang_dir, self.ali_dir, any_features=True)
        self.model.check_features(corpus.data, self.ali_dir)
        AlignmentHealth.of_corpus(corpus).refuse_if_collapsed(self.ali_dir)
