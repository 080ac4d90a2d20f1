"""What can be said of a block diagram in particular: cut sets, importance and classical bounds."""
