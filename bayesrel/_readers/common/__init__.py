"""What every part of a reading shares: its options, limits and notes, ids, and the batches of rows."""
