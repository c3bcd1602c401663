"""Generators: how phones become frames."""
