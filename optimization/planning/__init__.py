"""Sizing the devices of a district whose demand moves the price."""
