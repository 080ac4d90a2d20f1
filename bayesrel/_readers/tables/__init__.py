"""Tables as people save them: CSV and its kin, xlsx, Parquet and data frames."""

from bayesrel._readers.files.text import decode
from bayesrel._readers.tables.plain import column_named, numbers, read_table, statuses_of
from bayesrel._readers.tables.statuses import parse_flag, parse_status

__all__ = ["column_named", "decode", "numbers", "parse_flag", "parse_status", "read_table", "statuses_of"]
