"""Unit selection: a database of real half phones, choosing among them, and new voices."""
