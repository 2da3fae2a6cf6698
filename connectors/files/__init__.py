"""Readers for the files that users ingest."""
