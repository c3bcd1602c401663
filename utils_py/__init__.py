"""Kaldi on disk: data dirs, archives, lang dirs, models, alignments, options and jobs."""

import os

# Else ONNX Runtime keeps an id of the machine, and reports its use over the network. It reads this when it is imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.2.0"
