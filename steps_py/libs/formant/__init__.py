"""Blomberg's production approach: formant tracking, a library of phones in context, and what it predicts."""
