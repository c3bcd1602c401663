"""Comparisons: the arms and models, the steps that make and train them, and the guard that chooses."""
