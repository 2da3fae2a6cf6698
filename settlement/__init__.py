"""The market ledger and its allocation to customers."""
