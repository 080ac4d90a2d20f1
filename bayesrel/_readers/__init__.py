"""Files and tables to evidence.

`inputs` sorts what was given by its content. `reading` then counts it, `explanation` shows one trace, and
`sequence` keeps the runs in order. They are built from these parts, each of which uses only those above it:

common       options, limits, notes, and the batches of rows that pass between the parts
files        paths, pipes and compression to bytes and text
formats      exported traces to batches, one module a format
tables       CSV, xlsx, Parquet and data frames to batches
rule         batches of whole traces to counts
engines      group batches by trace and apply the rule: DuckDB or Spark
models       TOML models, edge tables and allocation problems
side_tables  code metrics, costs, covariances and joint outcomes
"""
