"""Summaries and the HTML report, made from stored results."""
