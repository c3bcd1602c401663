"""How text fits audio: finding wrong transcripts, and the times of a long one."""
