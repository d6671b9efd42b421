"""The `[influx]` table of a configuration."""

from spanwatch.settings import Table


class InfluxSettings(Table):
    url: str
