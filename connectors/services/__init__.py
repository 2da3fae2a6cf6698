"""Clients of the live data services."""
