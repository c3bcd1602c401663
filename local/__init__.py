"""Corpus preparation, one module for each corpus, and checks against real Kaldi."""
