"""The embedded runner: one process and one SQLite file."""
