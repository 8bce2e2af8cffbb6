"""Studies, jobs, leases and results."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("seed", INTEGER, nullable=False),
        sa.Column("algorithm", sa.Text(), nullable=False),
        sa.Column("algorithm_reason", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("stopping", sa.Text(), nullable=True),
        sa.Column("version", INTEGER, nullable=False),
        sa.Column("told", INTEGER, nullable=False),
        sa.Column("observed", INTEGER, nullable=False),
        sa.Column("resumed_at", INTEGER, nullable=False),
        sa.Column("starved", sa.Boolean(), nullable=False),
        sa.Column("retractions", INTEGER, nullable=False),
        sa.Column("inherited_budget", INTEGER, nullable=False),
        sa.Column("target_missed_at", INTEGER, nullable=False),
        sa.Column("last_job", INTEGER, nullable=False),
        sa.Column("queued", INTEGER, nullable=False),
        sa.Column("running", INTEGER, nullable=False),
        sa.Column("completed", INTEGER, nullable=False),
        sa.Column("failed", INTEGER, nullable=False),
        sa.Column("imported", INTEGER, nullable=False),
        sa.Column("retracted", INTEGER, nullable=False),
        sa.Column("issued", INTEGER, nullable=False),
        sa.Column("retries", INTEGER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="studies_pk"),
        sa.UniqueConstraint("name", name="studies_name_unique"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tokens",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("study", sa.Text(), nullable=True),
        sa.Column("label", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="tokens_pk"),
        sa.UniqueConstraint("digest", name="tokens_digest_unique"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "baselines",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("x", sa.Text(), nullable=False),
        sa.Column("jobs", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="baselines_study_id_fk", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "label", name="baselines_pk"),
    )
    op.create_table(
        "chronicles",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("data", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="chronicles_study_id_fk", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", name="chronicles_pk"),
    )
    op.create_table(
        "definitions",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="definitions_study_id_fk", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", name="definitions_pk"),
    )
    op.create_table(
        "demands",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("asker", sa.Text(), nullable=False),
        sa.Column("jobs", INTEGER, nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="demands_study_id_fk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", "asker", name="demands_pk"),
    )
    op.create_table(
        "jobs",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("number", INTEGER, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("leases", INTEGER, nullable=False),
        sa.Column("holders", INTEGER, nullable=False),
        sa.Column("attempts", INTEGER, nullable=False),
        sa.Column("losses", INTEGER, nullable=False),
        sa.Column("inherited", sa.Boolean(), nullable=False),
        sa.Column("nominal", sa.Text(), nullable=False),
        sa.Column("disturbed", sa.Text(), nullable=True),
        sa.Column("environment", sa.Text(), nullable=True),
        sa.Column("seed", INTEGER, nullable=False),
        sa.Column("scenario", INTEGER, nullable=False),
        sa.Column("draw", sa.Text(), nullable=False),
        sa.Column("repeat", INTEGER, nullable=False),
        sa.Column("probe", sa.Boolean(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="jobs_study_id_fk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", "number", name="jobs_pk"),
    )
    op.create_index(
        "jobs_queue",
        "jobs",
        ["study_id", "number"],
        unique=False,
        sqlite_where=sa.text("state = 'queued'"),
        postgresql_where=sa.text("state = 'queued'"),
    )
    op.create_table(
        "leases",
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("job", INTEGER, nullable=False),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("request_id", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.Column("deadline", sa.Double(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="leases_study_id_fk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("token", name="leases_pk"),
    )
    op.create_index("leases_by_request", "leases", ["study_id", "request_id"], unique=False)
    op.create_index(
        "leases_open",
        "leases",
        ["study_id", "job"],
        unique=False,
        sqlite_where=sa.text("state = 'open'"),
        postgresql_where=sa.text("state = 'open'"),
    )
    op.create_table(
        "results",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("job", INTEGER, nullable=False),
        sa.Column("sequence", INTEGER, nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("outputs", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("std_error", sa.Double(), nullable=True),
        sa.Column("seconds", sa.Double(), nullable=True),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("started_at", sa.Double(), nullable=True),
        sa.Column("told_at", sa.Double(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="results_study_id_fk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="results_pk"),
    )
    op.create_index("results_by_job", "results", ["study_id", "job"], unique=False)
    op.create_index("results_in_order", "results", ["study_id", "sequence"], unique=True)
    op.create_table(
        "snapshots",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="snapshots_study_id_fk", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", name="snapshots_pk"),
    )
    op.create_table(
        "standings",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("recommendation", sa.Text(), nullable=True),
        sa.Column("brief", sa.Text(), nullable=True),
        sa.Column("progress", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="standings_study_id_fk", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", name="standings_pk"),
    )
    op.create_table(
        "watches",
        sa.Column("study_id", INTEGER, nullable=False),
        sa.Column("server", sa.Text(), nullable=False),
        sa.Column("renewed_at", sa.Double(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="watches_study_id_fk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", name="watches_pk"),
    )
