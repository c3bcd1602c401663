"""The three-piece model of how each sound moves into the next."""
