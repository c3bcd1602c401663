"""What a release accepted and today's code does not. CHANGELOG.md gives the upgrade step for each."""

# By command, or by the class of steps_py.on_the_fly.
REMOVED_OPTIONS = {
    "augment": {"keep-phonotactics", "prune"},
    "augment-chain": {"keep-phonotactics", "prune"},
    "synthesise": {"keep-phonotactics", "prune"},
    "diagnose": {"prune"},
    "SyntheticSpeech": {"prune"},
    "train-mono": {"restart"},
    "compare": {"hearings"},
    "select": {"hearings"},
    "self-train": {"hearings", "models", "seeds", "labelled", "arpa", "more-words"},
    "train-nnet": {"compiled"},
    "tune": {"hearings", "tune-penalty"},
    "score": {"tune-penalty"},
}
CHANGED_DEFAULTS = {
    # Settled by --unit. For phones they are what they were.
    "make-lm": {"order", "subwords"},
    # Settled by the features. For all but an encoder's they are what they were.
    "augment": {"generator"},
    "augment-chain": {"generator"},
    "synthesise": {"generator"},
    "train-nnet": {"synthetic-share"},
    "train-chain": {"synthetic-share"},
    # Settled by the amount of real speech.
    "sample-pseudo": {"utterances"},
    "SyntheticDataset": {"synthetic_share"},
}


def kept_options(name: str, options: dict) -> dict:
    """Those of a release's options that the command still has."""
    return {option: value for option, value in options.items() if option not in REMOVED_OPTIONS.get(name, ())}
