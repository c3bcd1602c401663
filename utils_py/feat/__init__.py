"""Features: their types and options, computing and storing them, and a model's transforms of them."""
