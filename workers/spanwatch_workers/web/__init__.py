"""The dashboard, its API and the report."""
