"""The outside world: files, and the simulated fleet and market."""
