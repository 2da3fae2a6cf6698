"""Pooling, bidding, model predictive control and dispatch."""
