"""The commands of trisynth, one in each module, over the libraries in `libs`."""
