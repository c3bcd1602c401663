"""Plans, generators and audio rendering."""
