"""From a recording to timed words: the recogniser dir, decoding, and the formats of transcripts."""
