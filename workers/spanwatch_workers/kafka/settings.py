"""The `[kafka]` table of a configuration."""

from spanwatch.settings import Table


class KafkaSettings(Table):
    bootstrap_servers: str
    topic_prefix: str = "spanwatch"
