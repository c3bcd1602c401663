"""Pseudo-utterances sampled from a universal background model (UBM)."""
