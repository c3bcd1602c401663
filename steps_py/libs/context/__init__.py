"""Phonetic contexts: which ones a corpus has, and which it lacks."""
