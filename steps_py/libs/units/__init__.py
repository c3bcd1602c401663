"""Units other than triphones: the transition paper's, and those of Mandarin."""
