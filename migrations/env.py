"""Runs migrations on the connection that the server passes in, inside the server's transaction."""

from alembic import context

from stormproof.storage.tables import Base

context.configure(connection=context.config.attributes["connection"], target_metadata=Base.metadata)
context.run_migrations()
