"""From indices and observations to alerts. docs/alerts.md states the rules."""
