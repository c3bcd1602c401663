"""Making dirs again from their records: one run, or all those of a recipe."""
