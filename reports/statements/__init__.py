"""Customer statements as HTML, PDF and CSV, in four languages."""
