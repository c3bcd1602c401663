"""What a command reads from its inputs, and whether that has changed since a record was written."""
