"""Comparisons: the arms, the steps that make and train them, and the guard that chooses among them."""
