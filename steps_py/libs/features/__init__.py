"""From features to the log mel channels in which speech is synthesised, and on to audio."""
