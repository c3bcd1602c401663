"""Dict dirs and lang dirs."""
