"""Vectors for compiled loops, and statistics that jobs can merge."""
