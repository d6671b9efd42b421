"""The `[[notify]]` table of a configuration."""

from spanwatch.settings import Table


class NotifySettings(Table):
    url: str
