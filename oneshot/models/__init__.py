"""Each model turns a table into a problem, and says why one has no estimate."""
