"""The libraries behind the commands."""
