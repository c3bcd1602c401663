"""Files and their contents: text, Kaldi's serialisation, archives and FSTs."""
