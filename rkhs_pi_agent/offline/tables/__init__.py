"""Parsing the files that hold a table: delimited text, workbooks and Parquet."""
