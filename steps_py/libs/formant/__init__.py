"""Blomberg's production approach: formant tracking, a library of phones in context, and what it predicts.

In the order of the data: `cascade` is the synthesiser, `tracker` fits it to speech, `tokens` cuts the tracks into
phones, `library` averages those into units, `techniques` predicts the missing units, and `rescoring` decodes with them.
"""
