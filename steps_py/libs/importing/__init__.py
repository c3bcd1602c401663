"""From recordings and their transcripts, as people keep them, to data dirs."""
