"""A chain model's dir, from either of Kaldi's recipes or from train-chain, and whether Vosk can run it."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.chain.chain2 import read_info
from steps_py.libs.engine.kinds import read_kind
from utils_py.errors import TrisynthError, log, require_files
from utils_py.feat.config import FeatureConfig, readable_configs
from utils_py.feat.record import FEATURES_FILE, FeatureRecord
from utils_py.io.textfile import read_words
from utils_py.model.modeldir import (
    CHAIN_SUBSAMPLING,
    FRAME_SUBSAMPLING_FILE,
    NETWORK_FILE,
    NO_MODEL_REMEDY,
    ONLINE_CMVN_FILE,
)
from utils_py.runtime.optionfile import read_known_options

_NETWORK_START = b"<Nnet3>"
_INPUT_NODE = re.compile(rb"input-node name=(\S+) dim=(\d+)")
_VOSK_FEATURES = ("mfcc", "fbank")
_VOSK_FRAME_SHIFT = 10
# The options of apply-cmvn-online. Vosk runs it with these values.
_VOSK_CMVN = {"norm-means": True, "norm-vars": False, "skip-dims": "", "cmn-window": 600, "global-frames": 200}
_TRAIN_ONE = "trisynth train --export vosk trains one from recordings, and train-chain --online-cmvn from Kaldi dirs."
_WITH_VOSKS_CMVN = (
    "Train it with train-chain --online-cmvn, or give train.py --egs.opts='--online-cmvn true' and no other "
    "--feat.cmvn-opts than --norm-means=true."
)


@dataclass(frozen=True)
class ChainModel:
    """`network` is final.mdl without its transition model. `inputs` has the dimension of each input node."""

    path: Path
    network: bytes
    is_binary: bool
    inputs: dict[str, int]

    @classmethod
    def read(cls, path: Path) -> ChainModel:
        """A model of any other kind is refused."""
        require_files(path, ["final.mdl"], NO_MODEL_REMEDY)
        content = (path / "final.mdl").read_bytes()
        start = content.find(_NETWORK_START)
        if start < 0 or (path / NETWORK_FILE).is_file():
            raise TrisynthError(
                f"{path}: holds {read_kind(path).description}, but Vosk runs chain models. {_TRAIN_ONE}"
            )
        nodes = content[start : content.find(b"<NumComponents>", start)]
        inputs = {name.decode(): int(dim) for name, dim in _INPUT_NODE.findall(nodes)}
        if inputs.keys() - {"ivector"} != {"input"}:
            raise TrisynthError(f"{path / 'final.mdl'}: Vosk can only feed the nodes input and ivector. {_TRAIN_ONE}")
        return cls(path, content[start:], content.startswith(b"\0B"), inputs)

    @property
    def tree_file(self) -> Path:
        """chain2 names it after a language."""
        name = "default.tree" if (self.path / "default.tree").is_file() else "tree"
        require_files(self.path, [name], "Copy the model's tree there.")
        return self.path / name

    def uses_online_cmvn(self) -> bool:
        """Whether it does, and else it has no CMVN. Any other normalisation is refused."""
        options = self.path / "cmvn_opts"
        if not options.is_file():
            # So steps/nnet3/decode.sh takes it.
            return False
        cmvn = read_known_options(options, _VOSK_CMVN | {"speaker-frames": 600})
        if not (cmvn["norm-means"] or cmvn["norm-vars"]):
            return False
        if not (self.path / ONLINE_CMVN_FILE).is_file():
            raise TrisynthError(
                f"{options}: the model needs each speaker's CMVN statistics, which Vosk has not. {_WITH_VOSKS_CMVN}"
            )
        if others := [f"--{name}" for name, value in _VOSK_CMVN.items() if cmvn[name] != value]:
            raise TrisynthError(f"{options}: sets {' and '.join(others)}, which Vosk cannot. {_WITH_VOSKS_CMVN}")
        require_files(self.path, ["global_cmvn.stats"], "Online CMVN starts from it: copy it from the egs dir.")
        return True

    def features(self, option_file: Path | None) -> FeatureConfig:
        """From the file if one is given, and else from the model's record. Those that Vosk lacks are refused."""
        if option_file:
            config = FeatureConfig.read(option_file)
        elif self._recorded_features:
            config = self._recorded_features
        else:
            raise TrisynthError(
                f"{self.path}: does not say what its {self.inputs['input']} features are. "
                "Pass their option file as --feat-config, such as conf/mfcc_hires.conf."
            )
        place = option_file or self.path
        if config.kind not in _VOSK_FEATURES or config["subtract-mean"] or config["vtln-warp"] != 1:
            raise TrisynthError(f"{place}: Vosk only computes plain MFCCs and filterbanks. {_TRAIN_ONE}")
        if config.dim != self.inputs["input"]:
            raise TrisynthError(
                f"{place}: gives {config.dim} columns, but the network takes {self.inputs['input']}. Pass the option "
                "file that it was trained with as --feat-config. If it takes pitch too, train one without."
            )
        if self._recorded_features and not config.means_same_as(self._recorded_features):
            raise TrisynthError(f"{place}: are not the features that {self.path} records. Leave --feat-config out.")
        if (config["frame-shift"], self._subsampling) != (_VOSK_FRAME_SHIFT, CHAIN_SUBSAMPLING):
            raise TrisynthError(
                f"{self.path}: has an output every {config['frame-shift'] * self._subsampling:g} ms, but Vosk needs "
                f"frames of {_VOSK_FRAME_SHIFT} ms and a frame subsampling factor of {CHAIN_SUBSAMPLING}. {_TRAIN_ONE}"
            )
        return config

    def find_option_file(self) -> Path | None:
        """If the model has no record of its features: the one file in conf/ that gives as many columns."""
        if self._recorded_features:
            return None
        files = [path for kind in _VOSK_FEATURES for path in sorted(Path("conf").glob(f"*{kind}*.conf"))]
        fitting = [name for name, config in readable_configs(files).items() if config.dim == self.inputs["input"]]
        return _the_only(list(map(Path, fitting)), "--feat-config")

    def find_extractor(self) -> Path | None:
        """If the network takes i-vectors: the one extractor in exp/ that may be theirs."""
        if "ivector" not in self.inputs:
            return None
        extractors = [path.parent for path in sorted(Path("exp").glob("*/extractor*/final.ie"))]
        return _the_only(list(filter(self._may_come_from, extractors)), "--extractor")

    def check_extractor(self, extractor: Path | None) -> None:
        if ("ivector" in self.inputs) != bool(extractor):
            takes, remedy = ("no i-vectors", "Leave out") if extractor else ("i-vectors", "Pass the dir of final.ie as")
            raise TrisynthError(f"{self.path}: the network takes {takes}. {remedy} --extractor.")
        if extractor is None:
            return
        require_files(extractor, [*EXTRACTOR_FILES, "splice_opts"], "Expected a dir from train_ivector_extractor.sh.")
        if not self._may_come_from(extractor):
            raise TrisynthError(f"{extractor}: is not the extractor that {self.path} was trained with. Pass that one.")
        if (extractor / "online_cmvn_iextractor").exists():
            raise TrisynthError(
                f"{extractor}: takes normalised features, but Vosk gives an extractor raw ones. Train it again with "
                "--online-cmvn-iextractor false, and then the model."
            )

    def _may_come_from(self, extractor: Path) -> bool:
        """Kaldi's id of an extractor is the MD5 sum of final.ie."""
        id_file = self.path / "final.ie.id"
        stated = "".join(read_words(id_file)) if id_file.is_file() else self._chain2_info("raw_egs").get("final.ie.id")
        return not stated or stated == hashlib.md5((extractor / "final.ie").read_bytes()).hexdigest()

    @property
    def _recorded_features(self) -> FeatureConfig | None:
        path = self.path / FEATURES_FILE
        return FeatureRecord.read(path).known_config if path.is_file() else None

    @property
    def _subsampling(self) -> int:
        path = self.path / FRAME_SUBSAMPLING_FILE
        stated = "".join(read_words(path)) if path.is_file() else self._chain2_info("init").get(path.name, "1")
        return int(stated) if stated.isdecimal() else 1

    def _chain2_info(self, directory: str) -> dict[str, str]:
        path = self.path / directory / "info.txt"
        return read_info(path) if path.is_file() else {}


# Those that Vosk reads under the same names.
EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "online_cmvn.conf")


def _the_only(paths: list[Path], option: str) -> Path | None:
    if len(paths) != 1:
        return None
    log.info("taking %s as %s", paths[0], option)
    return paths[0]
