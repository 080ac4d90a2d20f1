"""Tables as people save them: CSV and its kin, xlsx, Parquet and data frames."""

from bayesrel._readers.tables.plain import column_named, numbers, read_table

__all__ = ["column_named", "numbers", "read_table"]
