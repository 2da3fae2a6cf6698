"""Price forecasts, prosumer scenarios and their scores."""
