"""Data dirs: their tables and their audio."""
