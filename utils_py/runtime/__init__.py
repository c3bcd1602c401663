"""How a command runs: its options, its jobs, its outputs and their records."""
