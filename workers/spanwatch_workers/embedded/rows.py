"""A period's results as one row of the store.

The numbers are packed, because a row for each point and pair would make a replay many times slower. The layout is part
of the store's format: a change to it, or to the column lists that it is made from, needs a migration.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from spanwatch.records import POINT_COLUMNS, SYSTEM_COLUMNS, Results

Row = tuple[int, bool, bytes, bytes]  # time, closed, numbers, pairs


def to_rows(results: Results) -> Iterator[Row]:
    numbers = np.empty(len(results.time), _layout(len(results.points)))
    numbers["point"] = np.stack([results.point[name] for name in POINT_COLUMNS], axis=1)
    numbers["system"] = np.stack([results.system[name] for name in SYSTEM_COLUMNS], axis=1)
    for name in ("governing", "system_status", "point_status", "flags"):
        numbers[name] = getattr(results, name)
    pairs = np.hstack([results.load_rho, results.margin_rho]).astype("<f8")
    packed, size = numbers.tobytes(), numbers.itemsize
    for i, (time, closed) in enumerate(zip(results.time.tolist(), results.closed.tolist(), strict=True)):
        yield time, closed, packed[i * size : (i + 1) * size], pairs[i].tobytes()


def from_rows(structure: str, points: tuple[str, ...], rows: Sequence[Row], pairs: bool) -> Results:
    numbers = np.frombuffer(b"".join(row[2] for row in rows), _layout(len(points)))
    width = len(points) * (len(points) - 1) // 2 if pairs else 0
    rho = np.frombuffer(b"".join(row[3] for row in rows), "<f8").reshape(len(rows), 2, width)
    return Results(
        structure=structure,
        points=points,
        time=np.array([row[0] for row in rows], dtype=np.int64),
        closed=np.array([row[1] for row in rows], dtype=bool),
        point={name: numbers["point"][:, i] for i, name in enumerate(POINT_COLUMNS)},
        point_status=numbers["point_status"],
        flags=numbers["flags"],
        system={name: numbers["system"][:, i] for i, name in enumerate(SYSTEM_COLUMNS)},
        system_status=numbers["system_status"],
        governing=numbers["governing"].astype(np.int64),
        load_rho=rho[:, 0],
        margin_rho=rho[:, 1],
    )


def _layout(r: int) -> np.dtype[np.void]:
    fields = [
        ("point", "<f8", (len(POINT_COLUMNS), r)),
        ("system", "<f8", (len(SYSTEM_COLUMNS),)),
        ("governing", "<i2"),
        ("system_status", "u1"),
        ("point_status", "u1", (r,)),
        ("flags", "u1", (r,)),
    ]
    return np.dtype(fields, align=True)
