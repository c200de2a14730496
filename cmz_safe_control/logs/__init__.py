"""CSV files, bags and message fields, read into transitions."""
