"""Files and tables to evidence.

`reading` sorts what was given by its content, and counts it. `explanation` shows one trace, `sequence` keeps
the runs in order, and `side_tables` reads costs, covariances, joint outcomes and code metrics. They are built
from these parts, each of which uses only those above it:

limits, options, ids, encoding   bounds on input, the user's choices, and one spelling of ids and text
batches     the rows and findings that pass between the parts
sources     paths, pipes and compression to bytes
formats     exported traces to batches, one module a format
tables      CSV, xlsx, Parquet and data frames to batches
modelfile   TOML models, edge tables and allocation problems
counting    batches to counts: the rule, and the engines that group rows by trace for it
"""
