"""Writing recognised or aligned words into ELAN files, TextGrids and subtitles, new or the user's own."""
