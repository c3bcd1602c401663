"""The engine for machines without Kaldi."""
