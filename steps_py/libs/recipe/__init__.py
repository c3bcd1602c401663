"""The recipe behind run.sh, trisynth train and trisynth.train(): its options, presets, sources of speech and stages."""
