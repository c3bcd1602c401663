"""The types of features. `protocol` says what each provides, and `table` lists them."""
