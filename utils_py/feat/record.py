"""The record of which features a model takes, and the check that a data dir has them."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig, archive_homes, own_config_files, readable_configs, recipe_config_files
from utils_py.feat.identify import Recomputation, sampled_features, statistical_fault
from utils_py.feat.stored import feature_dim
from utils_py.feat.types.opaque import Opaque
from utils_py.feat.types.table import FEATURE_TYPES
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.options import spell
from utils_py.runtime.records import recorded_input

FEATURES_FILE = "features.json"
_FORMAT = "trisynth-features"
_VERSION = 1
# These leave the meaning of the features alone, but computing the same values again needs them.
_FOR_RECOMPUTING = ("dither", "snip-edges")
# Between the speakers and microphones of one kind of features, the spread differs by less than this factor.
_MAX_SPREAD_RATIO = 2.0


@dataclass(frozen=True)
class FeatureRecord:
    """What some features are. It names no path, so it may be handed on with a model."""

    # A key of FEATURE_TYPES: opaque if the options are unknown.
    kind: str
    # The options that give the features their meaning, and those in _FOR_RECOMPUTING.
    options: Mapping[str, Any]
    # (2, dim): each column's standard deviation within an utterance, and that of its change from frame to frame.
    # Empty if there is too little real speech to tell.
    spread: list[list[float]]

    @classmethod
    def of(cls, data: DataDir) -> FeatureRecord:
        """The record of a data dir's features. A dir that mixes features of several kinds is refused."""
        parts = list(_parts(data))
        spread = _spread(data).tolist()
        known = [(part, config) for part in parts if (config := part.known_config())]
        if not known or (len(known) < len(parts) and any(part.is_altered() for part in parts)):
            return cls(Opaque.name, {}, spread)
        first, config = known[0]
        record = cls(config.kind, {name: config[name] for name in _FOR_RECOMPUTING} | config.meaning, spread)
        for part, other in known[1:]:
            if difference := record._difference(other):
                raise TrisynthError(
                    f"{data.path / 'feats.scp'}: mixes two kinds of features. Those in {first.home} have "
                    f"{difference[0]}, and those in {part.home} have {difference[1]}. "
                    "Compute them all alike, with make-feats --like."
                )
        return record

    @classmethod
    def read(cls, path: Path) -> FeatureRecord:
        document = read_json(path, _FORMAT, _VERSION)
        try:
            defaults = FEATURE_TYPES[document["kind"]].defaults
            options = {name: type(defaults[name])(value) for name, value in document["options"].items()}
            spread = np.array(document["spread"], float).reshape(2, -1).tolist()
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise TrisynthError(f"{path}: damaged. Copy the dir again, or train the model again.") from None
        record = cls(document["kind"], options, spread)
        if record._config.type.has_spectrum:
            record._config.check(str(path))
        return record

    def write(self, path: Path) -> None:
        write_json(path, _FORMAT, _VERSION, asdict(self))

    def mismatch(self, data: DataDir) -> tuple[str, str] | None:
        """If the dir has other features: what these have and what the dir's have, each to follow the word "have"."""
        if self.kind == Opaque.name:
            return self._spread_mismatch(data)
        return next(filter(None, map(self._part_mismatch, _parts(data))), None)

    @property
    def known_config(self) -> FeatureConfig | None:
        return None if self.kind == Opaque.name else self._config

    @property
    def _config(self) -> FeatureConfig:
        return FeatureConfig.default(self.kind, self.options)

    def _difference(self, other: FeatureConfig) -> tuple[str, str] | None:
        """The options that differ: as they are here, and as they are in `other`."""
        if other.kind != self.kind:
            return f"the type {self.kind}", f"the type {other.kind}"
        theirs = other.meaning
        names = [name for name in theirs if self.options.get(name, theirs[name]) != theirs[name]]
        if not names:
            return None
        ours, others = (" ".join(f"--{name}={spell(each[name])}" for name in names) for each in (self.options, theirs))
        return ours, others

    def _part_mismatch(self, part: _Part) -> tuple[str, str] | None:
        """Where the audio can tell which options made the features, it decides. Otherwise the option files do."""
        config = self._config
        alike = [other for other in part.configs if not self._difference(other)]
        unlike = [other for other in part.configs if self._difference(other)]
        if not config.type.has_spectrum:
            if part.is_stated:
                return None if alike else self._difference(unlike[0])
            return "a projection", "no conf/encoder.conf to say which theirs is"

        ours = part.nearest(alike if alike and part.is_stated else [*alike, config])
        theirs = part.nearest(unlike)
        if theirs and theirs.agrees and not (ours and ours.error <= theirs.error):
            return self._difference(theirs.config)
        if ours and not ours.agrees:
            if part.is_stated and not alike:
                return self._difference(unlike[0])
            return f"the {self.kind} options {_spelt(config)}", "other values than those options give for their audio"
        if ours:
            return None if ours.is_close else self._spread_mismatch(part.data)
        if part.is_stated:
            return None if alike else self._difference(unlike[0])
        if fault := statistical_fault(part.data.subset(_real(part.data)), config):
            return f"the type {self.kind}", f"another: {fault}"
        return self._spread_mismatch(part.data)

    def _spread_mismatch(self, data: DataDir) -> tuple[str, str] | None:
        """All that tells features of unknown options apart is how much they vary."""
        ours, theirs = np.array(self.spread), _spread(data)
        # Stored deltas may follow the columns of either.
        columns = min(ours.shape[1], theirs.shape[1])
        if not columns:
            return None
        log_ratios = np.log((theirs[:, :columns] + 1e-6) / (ours[:, :columns] + 1e-6))
        factor = np.exp(np.median(np.abs(log_ratios), axis=1).max())
        if factor < _MAX_SPREAD_RATIO:
            return None
        return "one spread", f"one that differs by {factor:.1f} times, as normalised, filtered or PLP features do"


def copy_feature_record(source: Path, target: Path) -> None:
    """Give a dir with a copy of a model the record of that model's dir, if it has one."""
    if (source / FEATURES_FILE).is_file():
        shutil.copyfile(source / FEATURES_FILE, target / FEATURES_FILE)


def takes_features(model_dir: Path, data: DataDir) -> bool:
    """Whether check_model_features() passes."""
    return not _model_mismatch(model_dir, data)


def check_model_features(model_dir: Path, *datas: DataDir) -> None:
    """Refuse data dirs with other features than the model was trained on. A model without a record takes any."""
    for data in datas:
        if mismatch := _model_mismatch(model_dir, data):
            like = recorded_input(model_dir, "data") or "<its training set>"
            raise _refusal(data, f"the model in {model_dir}", mismatch, like, ", or train a model on these")


def check_same_features(*datas: DataDir) -> None:
    """Refuse data dirs whose features are not all of one kind. The first whose options are known is the measure."""
    if len(datas) < 2:
        return
    records = [(data, FeatureRecord.of(data)) for data in datas]
    first, record = min(records, key=lambda each: each[1].kind == Opaque.name)
    for other in datas:
        if other is not first and (mismatch := record.mismatch(other)):
            raise _refusal(other, first.path, mismatch, first.path)


def _model_mismatch(model_dir: Path, data: DataDir) -> tuple[str, str] | None:
    path = model_dir / FEATURES_FILE
    return FeatureRecord.read(path).mismatch(data) if path.is_file() else None


def _refusal(
    data: DataDir, owner: Path | str, mismatch: tuple[str, str], like: Path | str, alternative: str = ""
) -> TrisynthError:
    return TrisynthError(
        f"{data.path}: has other features than {owner}. Those have {mismatch[0]}, and these have {mismatch[1]}. "
        f"Compute them again with make-feats --like {like}{alternative}."
    )


def _spelt(config: FeatureConfig) -> str:
    defaults = FeatureConfig.default(config.kind).meaning
    changed = [f"--{name}={spell(value)}" for name, value in config.meaning.items() if value != defaults.get(name)]
    return " ".join(changed) or "of Kaldi's defaults"


@dataclass(frozen=True)
class _Part:
    """The utterances of a data dir whose features were computed together, with the options that may be theirs."""

    data: DataDir
    # The data dir that has the options.
    home: Path
    configs: list[FeatureConfig]
    # Whether the options were written with the features. Those in a recipe's conf/ are only a guess.
    is_stated: bool

    def nearest(self, configs: list[FeatureConfig]) -> Recomputation | None:
        """The options that come nearest to the features when the audio is analysed again, if it can be."""
        attempts = filter(None, (Recomputation.of(self.data, config) for config in configs))
        return min(attempts, key=lambda attempt: attempt.error, default=None)

    def known_config(self) -> FeatureConfig | None:
        """The options that the audio bears out or, where that cannot tell, the only ones that are stated."""
        nearest = self.nearest(self.configs)
        if nearest:
            return nearest.config if nearest.is_close else None
        return self.configs[0] if self.is_stated and len(self.configs) == 1 else None

    def is_altered(self) -> bool:
        """Whether the audio shows that none of the options gives these features, as after filtering them."""
        nearest = self.nearest(self.configs)
        return nearest is not None and not nearest.is_close


def _parts(data: DataDir) -> Iterator[_Part]:
    """Kaldi's scripts copy and combine data dirs without conf/, so the dirs that hold the archives are asked too."""
    dim = feature_dim(data)
    entries = data.tables["feats.scp"]
    homes = archive_homes(entries)
    by_home: dict[Path, list[str]] = {}
    for utterance in data.utterances:
        if utterance in entries:
            by_home.setdefault(homes.get(utterance, data.path), []).append(utterance)
    for home, utterances in by_home.items():
        stated = _fitting(own_config_files(home), dim)
        guesses = [] if stated else [*_fitting(recipe_config_files(home), dim), *_usual_configs(dim)]
        yield _Part(data.subset(utterances), home, stated or guesses, bool(stated))


def _fitting(paths: list[Path], dim: int) -> list[FeatureConfig]:
    """The options in these files that give `dim` columns, or else the most that leave room for pitch or deltas."""
    configs = [config for config in readable_configs(paths).values() if config.kind != Opaque.name]
    widest = max((config.spectral_dim for config in configs if config.spectral_dim <= dim), default=0)
    return [config for config in configs if config.spectral_dim == widest]


def _usual_configs(dim: int) -> list[FeatureConfig]:
    """Kaldi's default MFCCs, and those with c0 that most of its recipes have."""
    configs = [FeatureConfig.default("mfcc", {"use-energy": use_energy}) for use_energy in (True, False)]
    return [config for config in configs if config.spectral_dim <= dim]


def _real(data: DataDir) -> set[str]:
    return (data.utt2spk.keys() & data.tables["feats.scp"].keys()) - data.synthetic


def _spread(data: DataDir) -> np.ndarray:
    """The `spread` of a FeatureRecord."""
    matrices = sampled_features(data.subset(_real(data)))
    if not matrices:
        return np.zeros((2, 0))
    centred = np.concatenate([matrix - matrix.mean(axis=0) for matrix in matrices])
    changes = np.concatenate([np.diff(matrix, axis=0) for matrix in matrices])
    return np.array([centred.std(axis=0), changes.std(axis=0)]).round(6)
