"""Turning untranscribed recordings into training data. The command `label` has the steps in their order."""
