"""What decides the last bits of a floating-point result."""

import hashlib
import os
import platform
import zlib
from importlib import metadata
from pathlib import Path

import soundfile

LIBRARIES = (
    "kaldi-decoder",
    "kaldi-native-fbank",
    "kaldi-native-io",
    "kaldifst",
    "kaldilm",
    "lhotse",
    "llvmlite",
    "numba",
    "numpy",
    "scipy",
    "torch",
)
# These make a library use other instructions than the processor's best.
OVERRIDES = ("ATEN_CPU_CAPABILITY", "NPY_DISABLE_CPU_FEATURES", "NUMBA_CPU_NAME", "OPENBLAS_CORETYPE")
# Libraries choose their kernels by the instruction sets, and their block sizes by the model and its caches.
PROCESSOR_FIELDS = ("vendor_id", "cpu family", "model", "cache size", "flags", "CPU part", "Features")


def processor_fingerprint() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.is_file() else []
    described = sorted({line for line in lines if line.partition(":")[0].strip() in PROCESSOR_FIELDS})
    return hashlib.sha256("\n".join(described).encode()).hexdigest()[:16]


def probe_numerics() -> dict[str, object]:
    """Two machines with the same probe are expected to write the same bytes."""
    return {
        "format": "trisynth-numerics",
        "version": 1,
        "machine": platform.machine(),
        "processor": processor_fingerprint(),
        "python": platform.python_version(),
        "libc": " ".join(platform.libc_ver()),
        "zlib": zlib.ZLIB_RUNTIME_VERSION,
        "libsndfile": soundfile.__libsndfile_version__,
        "libraries": {name: metadata.version(name) for name in LIBRARIES},
        "overrides": {name: os.environ[name] for name in OVERRIDES if name in os.environ},
    }
