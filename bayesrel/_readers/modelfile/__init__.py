"""Model files and edge tables: what people state, as opposed to what is traced."""
