"""Simulated twins of the fleet and the market."""
