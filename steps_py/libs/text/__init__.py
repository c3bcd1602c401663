"""Written language: tidying transcripts, from letters to sounds, and n-gram models."""
