"""Pseudo-utterances sampled from a universal background model (Ghaffarzadegan, Bořil and Hansen, section 2)."""
