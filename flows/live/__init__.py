"""`flexbid serve`: the scheduled flows, and the processes around them."""
