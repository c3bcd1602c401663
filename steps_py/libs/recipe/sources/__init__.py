"""Where a recipe's speech comes from. `protocol` says what each source provides, and `table` lists them."""
