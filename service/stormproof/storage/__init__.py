"""The database, which is the truth, and signals, which only make things quicker."""
