"""The options that a data dir's features were computed with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from utils_py.errors import TrisynthError, log
from utils_py.runtime.options import read_known_options, read_option_file, spell

_COMMON: dict[str, Any] = {
    "sample-frequency": 16000.0,
    "frame-shift": 10.0,
    "frame-length": 25.0,
    "dither": 1.0,
    "preemphasis-coefficient": 0.97,
    "remove-dc-offset": True,
    "window-type": "povey",
    "round-to-power-of-two": True,
    "blackman-coeff": 0.42,
    "snip-edges": True,
    "allow-downsample": False,
    "allow-upsample": False,
    "max-feature-vectors": -1,
    "num-mel-bins": 23,
    "low-freq": 20.0,
    "high-freq": 0.0,
    "vtln-low": 100.0,
    "vtln-high": -500.0,
    "debug-mel": False,
    "energy-floor": 0.0,
    "raw-energy": True,
    "htk-compat": False,
    "channel": -1,
    "min-duration": 0.0,
    "subtract-mean": False,
    "vtln-warp": 1.0,
    "output-format": "kaldi",
    "verbose": 0,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "mfcc": {**_COMMON, "use-energy": True, "num-ceps": 13, "cepstral-lifter": 22.0},
    "fbank": {**_COMMON, "use-energy": False, "use-log-fbank": True, "use-power": True},
}
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
# Kaldi's pitch scripts append three columns by default, and four at most.
_MAX_PITCH_COLUMNS = 4
_HIRES_BINS = 40


@dataclass(frozen=True)
class FeatureConfig:
    """The options of compute-mfcc-feats or compute-fbank-feats, by their names there."""

    kind: str
    values: Mapping[str, Any]
    # Columns after the spectral ones, such as pitch.
    extra_columns: int = 0

    @classmethod
    def default(cls, kind: str, changes: Mapping[str, Any] | None = None) -> FeatureConfig:
        return cls(kind, {**_DEFAULTS[kind], **(changes or {})})

    @classmethod
    def read(cls, path: Path) -> FeatureConfig:
        """The file is for filterbanks if its name or one of its options says so."""
        names = {name for name, _, _ in read_option_file(path)}
        kind = "fbank" if "fbank" in path.name or names & {"use-log-fbank", "use-power"} else "mfcc"
        config = cls(kind, read_known_options(path, _DEFAULTS[kind]))
        config.check(str(path))
        return config

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def rate(self) -> int:
        return round(self["sample-frequency"])

    @property
    def shift(self) -> int:
        """Samples from one frame to the next."""
        return int(self.rate * self["frame-shift"] / 1000 + 1e-6)

    @property
    def window(self) -> int:
        return int(self.rate * self["frame-length"] / 1000 + 1e-6)

    @property
    def seconds_per_frame(self) -> float:
        return float(self["frame-shift"]) / 1000

    @property
    def spectral_dim(self) -> int:
        return int(self["num-ceps"] if self.kind == "mfcc" else self["num-mel-bins"] + self["use-energy"])

    @property
    def dim(self) -> int:
        return self.spectral_dim + self.extra_columns

    def num_samples(self, frames: int) -> int:
        """A length of audio that gives `frames` frames, and still does if it is a few samples off."""
        if self["snip-edges"]:
            return (frames - 1) * self.shift + self.window + self.shift // 8
        return frames * self.shift

    def hires(self) -> FeatureConfig:
        """MFCCs of the same frames that keep the whole mel spectrum."""
        wide = {"num-mel-bins": _HIRES_BINS, "num-ceps": _HIRES_BINS, "use-energy": False, "htk-compat": False}
        return FeatureConfig.default("mfcc", {name: self[name] for name in _COMMON} | wide)

    def spectra(self) -> FeatureConfig:
        """The triphone paper's: 26 log mel energies at twice the frame rate, less each utterance's mean."""
        own = {"num-mel-bins": 26, "frame-shift": self["frame-shift"] / 2, "subtract-mean": True, "htk-compat": False}
        return FeatureConfig.default("fbank", {name: self[name] for name in _COMMON} | own)

    def cepstra(self, every: int) -> FeatureConfig:
        """13 liftered cepstra, with c0, of every so many of these filterbank frames."""
        own = {"frame-shift": self["frame-shift"] * every, "use-energy": False, "htk-compat": False}
        return FeatureConfig.default("mfcc", {name: self[name] for name in _COMMON} | own)

    def changed(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if value != _DEFAULTS[self.kind][name]}

    def as_files(self) -> dict[str, list[str]]:
        """The file that records these options in a data dir."""
        return {f"conf/{self.kind}.conf": [f"--{name}={spell(value)}" for name, value in self.changed().items()]}

    def check(self, place: str) -> None:
        nyquist = self["sample-frequency"] / 2
        high = self["high-freq"] + (nyquist if self["high-freq"] <= 0 else 0)
        for holds, expected in (
            (1000 <= self["sample-frequency"] <= 384000, "--sample-frequency from 1000 to 384000"),
            (1 <= self["frame-shift"] <= self["frame-length"] <= 1000, "1 <= frame shift <= length <= 1000"),
            (3 <= self["num-mel-bins"] <= 512, "--num-mel-bins from 3 to 512"),
            (
                1 <= self.values.get("num-ceps", 1) <= self["num-mel-bins"],
                "--num-ceps from 1 to the mel bins",
            ),
            (
                0 <= self["low-freq"] < high <= nyquist,
                "0 <= --low-freq < --high-freq <= half the sample rate",
            ),
            (0 <= self["preemphasis-coefficient"] <= 1, "--preemphasis-coefficient from 0 to 1"),
            (self["window-type"] in _WINDOWS, "--window-type to be one of " + ", ".join(_WINDOWS)),
            (self["dither"] >= 0, "--dither of 0 or more"),
        ):
            if not holds:
                raise TrisynthError(f"{place}: expected {expected}. Correct the option.")


def config_candidates(data_dir: Path) -> list[Path]:
    """Where a data dir's feature options may be: in the dir itself, or else in its recipe's conf/."""
    own = sorted(data_dir.glob("conf/*mfcc*.conf")) + sorted(data_dir.glob("conf/*fbank*.conf"))
    if own:
        return own
    for base in (data_dir.parent.parent, Path()):
        found = [base / "conf" / name for name in ("mfcc.conf", "fbank.conf", "mfcc_hires.conf")]
        if found := [path for path in found if path.is_file()]:
            return found
    return []


def find_config(data_dir: Path, dim: int, given: Path | None = None, allow_deltas: bool = False) -> FeatureConfig:
    """The options behind features of `dim` columns."""
    if not given and (data_dir / "conf/plp.conf").is_file() and not (data_dir / "conf/mfcc.conf").is_file():
        raise TrisynthError(f"{data_dir}: has PLP features. Expected MFCCs or filterbanks: run steps/make_mfcc.sh.")
    paths = [given] if given else config_candidates(data_dir)
    configs = [FeatureConfig.read(path) for path in paths]
    if not paths and dim in (13, 16):
        log.warning("%s: no conf/mfcc.conf, so assuming Kaldi's default MFCCs; see --feat-config", data_dir)
        configs = [FeatureConfig.default("mfcc")]
    most_extra = dim if allow_deltas else _MAX_PITCH_COLUMNS
    if fitting := [config for config in configs if 0 <= dim - config.spectral_dim <= most_extra]:
        best = max(fitting, key=lambda config: config.spectral_dim)
        if any(config.spectral_dim == best.spectral_dim and config != best for config in fitting):
            raise TrisynthError(
                f"{data_dir / 'feats.scp'}: more than one of {', '.join(map(str, paths))} could have made "
                f"features of {dim} columns. Pass the one that did as --feat-config."
            )
        return replace(best, extra_columns=dim - best.spectral_dim)
    found = f"{paths[0]} describes {configs[0].spectral_dim}" if paths else "no conf/ file describes them"
    raise TrisynthError(
        f"{data_dir / 'feats.scp'}: the features have {dim} columns, but {found}. Expected raw MFCCs or "
        "filterbanks, with or without pitch: pass their option file as --feat-config."
    )
