"""Bringing a database up to this release's schema."""

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from processing.errors import InputError


def upgrade(connection: sa.Connection) -> None:
    """Create an empty database's tables, migrate an old one, and leave an unknown one alone."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "service.store:migrations")
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    found = MigrationContext.configure(connection).get_current_revision()
    if found is None and set(sa.inspect(connection).get_table_names()) - {"alembic_version"}:
        raise InputError("the database holds another program's tables: give tauflux an empty one")
    if found is not None and found not in known:
        raise InputError(
            f"the database has schema {found!r}, which this tauflux does not know: "
            "it belongs to a newer release or to another program"
        )
    command.upgrade(config, "head")
