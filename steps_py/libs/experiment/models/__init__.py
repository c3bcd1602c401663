"""The models that a comparison trains. `protocol` says what each provides, and `table` lists them."""
