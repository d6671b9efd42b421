"""The `[web]` table of a configuration."""

from spanwatch.settings import Table


class WebSettings(Table):
    pass
