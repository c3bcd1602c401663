"""The layers of a small TDNN-F (Povey et al. 2018), as an xconfig."""

from __future__ import annotations

from utils_py.feat.config import FeatureConfig

XENT_REGULARIZE = 0.1
_L2 = "l2-regularize=0.03"
_OUTPUT_L2 = "l2-regularize=0.015"
# The first factorised layer sees neighbouring frames. After the second, only every third frame is computed.
_FIRST_STRIDES = (1, 0)
_LATER_STRIDE = 3
# Half as wide as those of Kaldi's recipes, which a small network cannot learn through.
_MASKS = "freq-max-proportion=0.25 time-zeroed-proportion=0.1 time-mask-max-frames=10"


def input_layers(config: FeatureConfig, specaugment: bool, config_dir: str) -> list[str]:
    """From stored features to normalised ones with deltas. Cepstra go back to mel channels, to be masked."""
    dim = config.dim
    lines = [f"input name=input dim={dim}"]
    if config.type.is_cepstral() and not config.extra_columns:
        lifter = config["cepstral-lifter"]
        matrix = f"{config_dir}/idct.mat"
        lines.append(f"idct-layer name=idct dim={dim} cepstral-lifter={lifter:g} affine-transform-file={matrix}")
    lines.append("batchnorm-component name=normalised")
    if specaugment:
        lines.append(f"spec-augment-layer name=masked {_MASKS}")
    return [*lines, "delta-layer name=deltas"]


def hidden_layers(dim: int, count: int) -> list[str]:
    """One plain layer and `count` factorised ones, each with `dim` units."""
    strides = [*_FIRST_STRIDES, *[_LATER_STRIDE] * count][:count]
    bottleneck = dim * 3 // 16
    lines = [f"relu-batchnorm-layer name=tdnn1 dim={dim} {_L2}"]
    for number, stride in enumerate(strides, 2):
        lines.append(f"tdnnf-layer name=tdnnf{number} dim={dim} bottleneck-dim={bottleneck} time-stride={stride} {_L2}")
    return lines


def output_layers(dim: int, num_pdfs: int) -> list[str]:
    """The chain output, and the cross-entropy output that regularises it. `dim` is that of the hidden layers."""
    small_dim = dim * 3 // 8
    prefinal = f"input=shared big-dim={dim} small-dim={small_dim} {_L2}"
    return [
        f"linear-component name=shared dim={small_dim} orthonormal-constraint=-1.0 {_L2}",
        f"prefinal-layer name=prefinal-chain {prefinal}",
        f"output-layer name=output dim={num_pdfs} include-log-softmax=false {_OUTPUT_L2}",
        f"prefinal-layer name=prefinal-xent {prefinal}",
        f"output-layer name=output-xent dim={num_pdfs} learning-rate-factor={0.5 / XENT_REGULARIZE} {_OUTPUT_L2}",
    ]
