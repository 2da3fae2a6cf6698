"""DuckDB storage: migrations, as-of reads and results. All SQL lives here."""
