"""Studies in which nothing is random, beside COBYQA."""
