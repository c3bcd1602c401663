"""The options that a data dir's features were computed with."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from utils_py.data.datadir import DataDir
from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, UnknownFeatures
from utils_py.feat.types.native import unmet_native_condition
from utils_py.feat.types.protocol import FRAME_DEFAULTS, FeatureType, to_samples
from utils_py.feat.types.table import FEATURE_TYPES
from utils_py.io.location import Location
from utils_py.runtime.optionfile import read_known_options, read_option_file
from utils_py.runtime.options import spell

_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
# Kaldi's pitch scripts append three columns by default, and four at most.
_MAX_PITCH_COLUMNS = 4
_HIRES_BINS = 40
# Kaldi's default MFCCs, without and with pitch.
_USUAL_DIMS = (13, 16)
# Kaldi's programs take these in an option file, and compute the same features. They follow no --config within one.
_PROGRAM_OPTIONS = {"config": "", "help": False, "print-args": True, "write-utt2dur": ""}
# The other features that Kaldi computes, by the word in the name of their option file, and the options of theirs alone.
_OTHER_KINDS = {
    "PLP": re.compile("lpc-order|compress-factor|cepstral-scale"),
    "pitch": re.compile(
        ".*(f0|pitch|pov-|nccf-|filter-width|normalization-).*|lowpass-cutoff|penalty-factor|resample-frequency|"
        "frames-per-chunk|max-frames-latency|recompute-frame|simulate-first-pass-online|delay|delta-window"
    ),
    "spectrogram": re.compile("return-raw-fft"),
}
_OTHER_KIND_REMEDY = "Use MFCCs or filterbanks, or pass no option file: splicing without audio takes any features."


@dataclass(frozen=True)
class FeatureConfig:
    """A feature type, and its options by Kaldi's names for them: config["frame-shift"]."""

    # A key of FEATURE_TYPES.
    kind: str
    values: Mapping[str, Any]
    # Columns after the spectral ones, such as pitch.
    extra_columns: int = 0

    @classmethod
    def default(cls, kind: str, changes: Mapping[str, Any] | None = None) -> FeatureConfig:
        return cls(kind, {**FEATURE_TYPES[kind].defaults, **(changes or {})})

    @classmethod
    def read(cls, path: Path) -> FeatureConfig:
        """Read an option file. It is for MFCCs, unless its name or one of its options belongs to another type."""
        names = {option.name for option in read_option_file(path)}
        file_name = path.name.lower()
        _refuse_other_kinds(path, names)
        usual, *others = FEATURE_TYPES.values()
        feature_type = next((other for other in others if other.recognises(file_name, names)), usual)
        config = cls(feature_type.name, _read_values(path, feature_type.defaults, names))
        config.check(str(path))
        return replace(config, values=feature_type.upgraded(config.values))

    @property
    def type(self) -> FeatureType:
        return FEATURE_TYPES[self.kind]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def meaning(self) -> dict[str, Any]:
        """The options that a model depends on. Dither and the channel, for example, are not among them."""
        return self.type.meaning(self.values)

    def means_same_as(self, other: FeatureConfig) -> bool:
        """Whether a model of either's features takes the other's."""
        return (self.kind, self.dim, self.meaning) == (other.kind, other.dim, other.meaning)

    @property
    def rate(self) -> int:
        """Samples a second."""
        return round(self["sample-frequency"])

    @property
    def shift(self) -> int:
        """Samples from one frame to the next."""
        return to_samples(self["frame-shift"], self.values)

    @property
    def window(self) -> int:
        """Samples in a frame."""
        return to_samples(self["frame-length"], self.values)

    @property
    def seconds_per_frame(self) -> float:
        return float(self["frame-shift"]) / 1000

    @property
    def spectral_dim(self) -> int:
        """The columns that the feature type computes."""
        return self.type.dim(self.values)

    @property
    def dim(self) -> int:
        return self.spectral_dim + self.extra_columns

    def warps(self, data: DataDir) -> bool:
        """Whether Kaldi's scripts would apply VTLN to this dir's audio."""
        return bool(self["vtln-warp"] != 1 or self["vtln-map"] or {"spk2warp", "utt2warp"} & data.tables.keys())

    def num_samples(self, frames: int) -> int:
        """A length of audio that gives `frames` frames, and still does if it is a few samples off."""
        if self["snip-edges"]:
            return (frames - 1) * self.shift + self.window + self.shift // 8
        return frames * self.shift

    def hires(self) -> FeatureConfig:
        """MFCCs of the same frames that keep the whole mel spectrum."""
        return self.as_type("mfcc", {"num-mel-bins": _HIRES_BINS, "num-ceps": _HIRES_BINS})

    def as_channels(self) -> FeatureConfig:
        """Filterbanks of as many columns: a stand-in under which features of any kind are spliced as they are."""
        return self.as_type("fbank", {"num-mel-bins": self.dim})

    def spectra(self) -> FeatureConfig:
        """The triphone paper's: 26 log mel energies at twice the frame rate, less each utterance's mean."""
        return self.as_type(
            "fbank", {"num-mel-bins": 26, "frame-shift": self["frame-shift"] / 2, "subtract-mean": True}
        )

    def cepstra(self, every: int) -> FeatureConfig:
        """13 liftered cepstra, with c0, of every so many of these filterbank frames."""
        return self.as_type("mfcc", {"frame-shift": self["frame-shift"] * every})

    def as_type(self, kind: str, changes: Mapping[str, Any]) -> FeatureConfig:
        """Features of another type from the same analysis of the audio, with no energy column."""
        analysis = {name: self[name] for name in FRAME_DEFAULTS}
        return FeatureConfig.default(kind, {**analysis, "use-energy": False, "htk-compat": False, **changes})

    def changed(self) -> dict[str, Any]:
        """The options that differ from the type's defaults."""
        return {name: value for name, value in self.values.items() if value != self.type.defaults[name]}

    def as_files(self) -> dict[str, list[str]]:
        """The file that records these options in a data dir."""
        return {f"conf/{self.kind}.conf": [f"--{name}={spell(value)}" for name, value in self.changed().items()]}

    def attach_to(self, data: DataDir) -> DataDir:
        """The data dir with these options among its files, in place of those of any other features."""
        others = {name: lines for name, lines in data.files.items() if not any(kind in name for kind in FEATURE_TYPES)}
        return replace(data, files=others | self.as_files())

    def check(self, place: str) -> None:
        """Refuse options that cannot work. `place` is where they were read."""
        expected = self._unmet_condition() or self.type.unmet_condition(self.values)
        if not expected and self.type.has_spectrum:
            expected = unmet_native_condition(self.values)
        if expected:
            raise TrisynthError(f"{place}: expected {expected}. Correct the option.")

    def _unmet_condition(self) -> str | None:
        nyquist = self["sample-frequency"] / 2
        high = self["high-freq"] if self["high-freq"] > 0 else self["high-freq"] + nyquist
        conditions = {
            "--sample-frequency from 1000 to 384000": 1000 <= self["sample-frequency"] <= 384000,
            "1 <= --frame-shift <= --frame-length <= 1000": 1 <= self["frame-shift"] <= self["frame-length"] <= 1000,
            "--num-mel-bins from 3 to 512": 3 <= self["num-mel-bins"] <= 512,
            "0 <= --low-freq < --high-freq <= half the sample rate": 0 <= self["low-freq"] < high <= nyquist,
            "--preemphasis-coefficient from 0 to 1": 0 <= self["preemphasis-coefficient"] <= 1,
            "--window-type to be one of " + ", ".join(_WINDOWS): self["window-type"] in _WINDOWS,
            "--dither of 0 or more": self["dither"] >= 0,
        }
        return next((expected for expected, holds in conditions.items() if not holds), None)


def _refuse_other_kinds(path: Path, option_names: set[str]) -> None:
    """Their option files often hold nothing that an mfcc.conf could not."""
    name = path.name.lower()
    names_ours = any(kind in name for kind in FEATURE_TYPES)
    for kind, own_option in _OTHER_KINDS.items():
        # A name such as mfcc_pitch.conf is that of MFCCs, to which pitch is appended.
        is_named = kind.lower() in name and (kind == "PLP" or not names_ours)
        if is_named or any(map(own_option.fullmatch, option_names)):
            raise UnknownFeatures(
                f"{path}: is for {kind} features, which trisynth cannot compute or hear", _OTHER_KIND_REMEDY
            )


def _read_values(path: Path, defaults: Mapping[str, Any], given: set[str]) -> dict[str, Any]:
    """A default of None stands for a boolean that the file does not give."""
    typed = {name: False if value is None and name in given else value for name, value in defaults.items()}
    values = read_known_options(path, typed | _PROGRAM_OPTIONS)
    return {name: values[name] for name in defaults}


def own_config_files(data_dir: Path) -> list[Path]:
    """The option files of features in a data dir's conf/."""
    return [path for kind in FEATURE_TYPES for path in sorted(data_dir.glob(f"conf/*{kind}*.conf"))]


def recipe_config_files(data_dir: Path) -> list[Path]:
    """The usual option files in the conf/ of a data dir's recipe, or else of the working directory."""
    for recipe_dir in (data_dir.parent.parent, Path()):
        usual = [recipe_dir / "conf" / name for name in ("mfcc.conf", "fbank.conf", "mfcc_hires.conf")]
        in_recipe = [path for path in usual if path.is_file()]
        if in_recipe:
            return in_recipe
    return []


def readable_configs(paths: Sequence[Path]) -> dict[str, FeatureConfig]:
    """The options by their file, without the files that could not have made any features."""
    configs = {}
    for path in paths:
        with suppress(TrisynthError):
            configs[str(path)] = FeatureConfig.read(path)
    return configs


def archive_homes(feats_scp: Mapping[str, str]) -> dict[str, Path]:
    """By utterance, the data dir that its features were computed into, if that has their option file."""
    sources = {utterance: Location.parse(entry).source for utterance, entry in feats_scp.items()}
    homes = {}
    for source in set(sources.values()):
        directory = Path(source).parent
        # steps/make_mfcc.sh writes its archives into data/ within the data dir.
        for home in (directory, directory.parent) if directory.name == "data" else (directory,):
            if Location(source).command is None and (home / "feats.scp").is_file() and own_config_files(home):
                homes[source] = home
    return {utterance: homes[source] for utterance, source in sources.items() if source in homes}


def _stated_config_files(data_dir: Path) -> list[Path]:
    """Those in the dir itself. Kaldi's scripts copy a dir without them, so else those that lie with its archives."""
    own = own_config_files(data_dir)
    if own or not (data_dir / "feats.scp").is_file():
        return own
    tables = DataDir.of_tables(data_dir, {"feats.scp": read_table(data_dir / "feats.scp")}).tables
    return [
        path for home in sorted(set(archive_homes(tables["feats.scp"]).values())) for path in own_config_files(home)
    ]


def config_candidates(data_dir: Path) -> list[Path]:
    """Where a data dir's feature options may be: with its features, or else in its recipe's conf/."""
    return _stated_config_files(data_dir) or recipe_config_files(data_dir)


def encoder_config(data_dir: Path) -> FeatureConfig | None:
    """The options of a data dir's features, if those are an encoder's."""
    paths = [path for path in _stated_config_files(data_dir) if path.name == "encoder.conf"]
    return FeatureConfig.read(paths[0]) if paths else None


def have_same_options(first_dir: Path, second_dir: Path) -> bool:
    """Whether two data dirs each have one option file of their own, and those agree."""
    first, second = (
        [FeatureConfig.read(path) for path in config_candidates(directory) if path.is_relative_to(directory)]
        for directory in (first_dir, second_dir)
    )
    return len(first) == 1 and first == second


def fitting_configs(
    data_dir: Path, dim: int, given: Path | None = None, allow_deltas: bool = False
) -> dict[str, FeatureConfig]:
    """The options that may lie behind features of `dim` columns, by their file, with the widest first.

    `given` is --feat-config. A file that cannot be read matters only if no other fits.
    """
    paths = [given] if given else config_candidates(data_dir)
    has_own_file = any(path.is_relative_to(data_dir) for path in paths)
    if not given and not has_own_file and (data_dir / "conf/plp.conf").is_file():
        raise UnknownFeatures(f"{data_dir}: has PLP features", "Expected MFCCs or filterbanks: run steps/make_mfcc.sh.")
    configs = readable_configs(paths)
    if not paths and dim in _USUAL_DIMS:
        configs = {"Kaldi's default MFCCs": FeatureConfig.default("mfcc")}

    max_extra_columns = dim if allow_deltas else _MAX_PITCH_COLUMNS
    fitting = {
        source: replace(config, extra_columns=dim - config.spectral_dim)
        for source, config in sorted(configs.items(), key=lambda item: -item[1].spectral_dim)
        if 0 <= dim - config.spectral_dim <= max_extra_columns
    }
    if fitting:
        return fitting
    _raise_fault_of(paths, may_be_unused=not (given or has_own_file))
    widths = [config.spectral_dim for config in configs.values()]
    described = f"{paths[0]} describes {widths[0]}" if paths else "no conf/ file describes them"
    raise UnknownFeatures(
        f"{data_dir / 'feats.scp'}: the features have {dim} columns, but {described}",
        "Expected raw MFCCs or filterbanks, with or without pitch: pass their option file as --feat-config. "
        "One for filterbanks needs fbank in its name.",
    )


def _raise_fault_of(paths: Sequence[Path], may_be_unused: bool) -> None:
    """If an option file is unreadable, say why. One that `may_be_unused` stops no step that can do without it."""
    for path in paths:
        try:
            FeatureConfig.read(path)
        except TrisynthError as error:
            if may_be_unused:
                raise UnknownFeatures(str(error).rstrip(".")) from None
            raise


def only_config(configs: Mapping[str, FeatureConfig], data_dir: Path) -> FeatureConfig:
    """Of some of fitting_configs(), the options that explain the most columns. Refuses to guess between such files."""
    first = next(iter(configs.values()))
    widest = {source: config for source, config in configs.items() if config.spectral_dim == first.spectral_dim}
    if not all(map(first.means_same_as, widest.values())):
        raise TrisynthError(
            f"{data_dir / 'feats.scp'}: more than one of {', '.join(widest)} could have made "
            f"features of {first.dim} columns. Pass the one that did as --feat-config, or copy it into "
            f"{data_dir / 'conf'}."
        )
    return first
