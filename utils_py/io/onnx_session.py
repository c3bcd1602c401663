"""Running an ONNX graph on one core, with ONNX Runtime."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import onnxruntime

from utils_py.errors import TrisynthError, excerpt

# ONNX Runtime's level for errors. It would warn of operators that it cannot fold.
_LOG_LEVEL = 3


class Session:
    """A loaded graph. Several threads may call it at once, and so may forked jobs."""

    def __init__(self, model: Path | bytes) -> None:
        self._model = model
        options = onnxruntime.SessionOptions()
        # Jobs are the only parallelism.
        options.intra_op_num_threads = 1
        # It would keep a plan of its memory for every length of audio.
        options.enable_mem_pattern = False
        options.log_severity_level = _LOG_LEVEL
        # It opens no file whose name is not UTF-8.
        source = model.read_bytes() if isinstance(model, Path) and not str(model).isprintable() else model
        try:
            self._session = onnxruntime.InferenceSession(source, options, ["CPUExecutionProvider"])
        except Exception as error:  # Its errors share no other base.
            name = model if isinstance(model, Path) else "the network"
            raise TrisynthError(
                f"{name}: ONNX Runtime {onnxruntime.__version__} cannot load it ({excerpt(str(error), 200)}). "
                "Upgrade onnxruntime."
            ) from None
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __reduce__(self) -> tuple[type, tuple[Path | bytes]]:
        """A job on another machine loads its own."""
        return Session, (self._model,)

    def __call__(self, **inputs: np.ndarray) -> list[np.ndarray]:
        """All the graph's outputs, in order."""
        return self._session.run(None, inputs)
