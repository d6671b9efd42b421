"""The `[files]` table of a configuration."""

from spanwatch.settings import Table


class FileSettings(Table):
    pass
