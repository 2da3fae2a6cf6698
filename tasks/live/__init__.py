"""The tasks of live operation."""
