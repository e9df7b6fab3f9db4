"""These modules hold what a solve returns, and show it as text, tables, plots and files."""
