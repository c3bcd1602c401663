"""Plans: which phone sequences to make."""
