"""Training one of Kaldi's chain recipes in two phases, on real and synthetic speech."""
