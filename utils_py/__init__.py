"""Kaldi on disk: data dirs, archives, lang dirs, models, alignments, options and jobs."""

__version__ = "0.2.0"
