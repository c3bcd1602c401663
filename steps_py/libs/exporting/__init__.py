"""Writing a model as another program loads it."""
