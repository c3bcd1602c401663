"""Training, aligning and decoding: one protocol, and two engines behind it."""
