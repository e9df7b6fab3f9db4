"""The rows and the numbers of CSV, TSV and Excel files."""
