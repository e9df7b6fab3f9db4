"""These modules read the rows and the numbers of CSV, TSV and Excel files."""
