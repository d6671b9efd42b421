"""Instants and durations. Inside Spanwatch both are whole microseconds; instants count from 1970 in UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY

_UNITS = {"y": YEAR, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def parse_duration(text: object) -> int:
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*([smhdy])\s*", text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(f'{text!r} is not a duration; write a number and a unit in quotes: "30s", "10m", "1h" or "1d"')
    duration = round(float(match[1]) * _UNITS[match[2]])
    if duration > 200 * YEAR:
        raise ValueError(f"{text!r} is longer than the limit of 200 years")
    return duration


def format_duration(duration: int) -> str:
    """The duration as a configuration would write it, in the largest unit that divides it."""
    for unit, size in _UNITS.items():
        if duration and duration % size == 0:
            return f"{duration // size}{unit}"
    return f"{duration / SECOND:g}s"


@cache
def parse_zone(name: str) -> tzinfo:
    if match := re.fullmatch(r"([+-])(0\d|1[0-4]):([0-5]\d)", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        # Only places are suggested: the nearest spelling of an offset or an abbreviation is hours away.
        places = [zone for zone in available_timezones() if "/" in zone and not zone.startswith("Etc/")]
        cities = sorted(zone for zone in places if zone.endswith(f"/{name.title()}"))
        nearest = cities or get_close_matches(name.title(), places, n=1, cutoff=0.7)
        hint = f"did you mean {nearest[0]!r}?" if nearest else 'write it like "Europe/Oslo", "UTC" or "-05:00"'
        raise ValueError(f"{name!r} is neither a time zone nor an offset; {hint}") from None


def to_instant(moment: datetime, zone: tzinfo = UTC) -> int:
    """`zone` is for a moment that carries no offset of its own."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // _MICROSECOND


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + int(instant) * _MICROSECOND).astimezone(zone)


def iso(instant: int) -> str:
    return to_datetime(instant).isoformat().replace("+00:00", "Z")
