"""Keeping the speech and the text of dev and test out of training."""
