class DatabaseSetupError(Exception):
    """The database cannot be used as it was named. The message says what to do."""
