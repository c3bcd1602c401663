"""Language models, decoding graphs, and the search through them."""
