"""Holding the ledger against someone else's statement of account."""
