"""One HTML file that shows what is in a work dir."""
