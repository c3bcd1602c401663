"""The engine that runs Kaldi's own scripts."""
