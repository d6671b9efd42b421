"""Stored results, as the dashboard and the report read them. The SQLite store and InfluxDB both serve this."""

from typing import Protocol

from spanwatch.records import Alert, Rejection, Results
from spanwatch.settings import Structure

BEGINNING = -(2**62)
END = 2**62


class History(Protocol):
    """Ranges include their start and exclude their end."""

    def results(self, structure: Structure, start: int = BEGINNING, end: int = END, *, pairs: bool = False) -> Results:
        """The closed periods and the forecast for the one to come, without alerts.

        Unless `pairs` is set, `load_rho` and `margin_rho` have no columns.
        """

    def span(self, structure: Structure) -> tuple[int, int] | None:
        """The starts of the first and the last row, or None when there is none."""

    def alerts(self, structure: Structure, start: int = BEGINNING, end: int = END) -> list[Alert]:
        """In the order in which they happened."""

    def open_alerts(self, structure: Structure) -> list[Alert]:
        """Those that are firing now."""

    def rejected(
        self, structure: Structure, start: int = BEGINNING, end: int = END, *, limit: int = 100
    ) -> list[Rejection]:
        """The newest first. Those without a readable time count as lying in every range."""

    def rejected_counts(self, structure: Structure, start: int = BEGINNING, end: int = END) -> dict[str, int]:
        """By reason."""
