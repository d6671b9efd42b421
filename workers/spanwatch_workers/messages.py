"""Readings as JSON, on Kafka and over HTTP: one such object, or a list of them.

{"structure": "west-river", "sensor": "LVDT-A", "time": "2026-03-01T08:00:00Z", "value": 61.3}
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from spanwatch.records import Readings, Rejection
from spanwatch.settings import Structure
from spanwatch.times import to_instant
from spanwatch_workers.batch import Batch

MAX_MESSAGE_BYTES = 16 * 2**20
_KEPT_LETTERS = 1000  # of text that could not be read
_SENT_BYTES = 500_000  # half of Kafka's default limit


class _Reading(msgspec.Struct, gc=False):
    structure: str
    sensor: str
    time: str
    value: float | str  # JSON has no NaN or infinity, so these travel as text


_well_formed = msgspec.json.Decoder(list[_Reading] | _Reading)


def decode_message(data: bytes, structures: Mapping[str, Structure]) -> Batch:
    """Never raises. One bad reading does not spoil the others in its message."""
    items, rejected = _parse(data)
    columns: dict[str, tuple[list[str], list[int], list[float]]] = defaultdict(lambda: ([], [], []))
    for item in items:
        structure = structures.get(item.structure)
        time = _instant(item.time)
        if time is None and structure is not None:
            time = _local_instant(item.time, structure)
        value = item.value if isinstance(item.value, float) else _number(item.value)
        if structure is None or time is None or value is None:
            reason = "unknown_structure" if structure is None else "bad_time" if time is None else "bad_value"
            detail = f"{_text(item.time)} names no single instant in ISO 8601" if reason == "bad_time" else ""
            rejected.append(Rejection(time, *map(_text, (item.structure, item.sensor, item.value)), reason, detail))
        else:
            sensors, times, values = columns[item.structure]
            sensors.append(item.sensor)
            times.append(time)
            values.append(value)
    return Batch({name: Readings.of(*lists) for name, lists in columns.items()}, rejected)


def encode_readings(structure: str, readings: Readings) -> Iterator[bytes]:
    """The readings in their order, in messages that fit a broker's default limit."""
    longest = max((len(msgspec.json.encode([structure, name])) for name in readings.sensors), default=0)
    count = _SENT_BYTES // (longest + 100)
    for start in range(0, len(readings.time), count):
        part = slice(start, start + count)
        stamps = np.datetime_as_string(readings.time[part].astype("datetime64[us]"), timezone="UTC").tolist()
        rows = zip(readings.sensor[part].tolist(), stamps, readings.value[part].tolist(), strict=True)
        yield msgspec.json.encode(
            [_Reading(structure, readings.sensors[i], time, x if math.isfinite(x) else repr(x)) for i, time, x in rows]
        )


def _parse(data: bytes) -> tuple[list[_Reading], list[Rejection]]:
    if len(data) > MAX_MESSAGE_BYTES:
        return [], [_unreadable(data, "oversized", f"{len(data)} bytes; the limit is {MAX_MESSAGE_BYTES}")]
    try:
        parsed = _well_formed.decode(data)
        return (parsed if isinstance(parsed, list) else [parsed]), []
    except (ValueError, RecursionError):
        pass
    try:
        loose = json.loads(data)  # which also reads a byte-order mark, NaN and Infinity
    except (ValueError, RecursionError) as error:
        return [], [_unreadable(data, "bad_json", str(error))]
    items, rejected = [], []
    for entry in loose if isinstance(loose, list) else [loose]:
        try:
            item = msgspec.convert(entry, _Reading)
            items.append(_Reading(_text(item.structure), _text(item.sensor), item.time, item.value))
        except (ValueError, OverflowError) as error:
            fields = entry if isinstance(entry, dict) else {"value": entry}
            names = (_text(fields.get(key, "")) for key in ("structure", "sensor", "value"))
            rejected.append(Rejection(_instant(_text(fields.get("time"))), *names, "bad_message", _text(error)))
    return items, rejected


@lru_cache(maxsize=4096)
def _instant(stamp: str) -> int | None:
    """Of a stamp with an offset."""
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return None
    return to_instant(moment) if moment.tzinfo else None


def _local_instant(stamp: str, structure: Structure) -> int | None:
    """None in an hour that the clock skips or repeats: one message cannot show which is meant."""
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return None
    first, second = (to_instant(moment.replace(fold=fold), structure.zone) for fold in (0, 1))
    return first if first == second else None


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _text(value: Any) -> str:
    return str(value)[:_KEPT_LETTERS].encode(errors="replace").decode()


def _unreadable(data: bytes, reason: str, detail: str) -> Rejection:
    return Rejection(None, "", "", data[:_KEPT_LETTERS].decode(errors="replace"), reason, _text(detail))
