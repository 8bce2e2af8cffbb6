"""The `stormproof` command."""
