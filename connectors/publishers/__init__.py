"""Readers for the formats of those who publish market, weather and household data."""
