"""The records on PREFIX.news, from which receivers are told. They are MessagePack, and no public format.

An alert comes when it is raised, and again with every later period in which it is still open. So one that was raised
as old history still reaches its receivers, once the backlog has caught up with the present.
"""

from collections.abc import Sequence

from msgspec import Struct

from spanwatch.alerts.stage import State
from spanwatch.records import Alert
from spanwatch.settings import Structure
from spanwatch_workers.kafka.routed import VERSION


class News(Struct, frozen=True):
    alert: Alert
    until: int  # the latest period in which it is known to hold
    version: int = VERSION


def news(structure: Structure, before: State, after: State, raised: Sequence[Alert]) -> list[News]:
    """Of one step of the reliability stage, in the order in which it happened."""
    newest = int(after.heard.max()) - structure.period
    still_open = before.open if after.heard.max() > before.heard.max() else ()
    ends: dict[tuple[str, str], int] = {}
    found = []
    for alert in reversed([*still_open, *raised]):
        if alert.state == "resolved":
            ends[alert.rule, alert.subject] = alert.time
        found.append(News(alert, max(alert.time, ends.get((alert.rule, alert.subject), newest))))
    return found[::-1]
