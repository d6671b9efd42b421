"""CPU time and peak memory on a large CSV file, against pandas reading the same file.

The file is simulated: ten gauges, once a second. `--megabytes 1000` takes some minutes.
"""

import argparse
import os
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

GAUGES = [f"G{number}" for number in range(1, 11)]
SPANWATCH = [sys.executable, "-m", "spanwatch_workers.cli"]
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'])"
CONFIG = """
[[structure]]
id = "simulated"
period = "1h"
timezone = "+01:00"
resistance.R = { mean = 240, cov = 0.1 }
""" + "".join(f'[[structure.point]]\nid = "{gauge}"\nresistance = "R"\n' for gauge in GAUGES)


def write_record(path: Path, size: int) -> int:
    """Whole hours, until the file has that many bytes. Returns the number of rows."""
    random = Random(0)
    clocks = [f"{minute:02}:{second:02}" for minute in range(60) for second in range(60)]
    values = [",".join(f"{random.gauss(100, 5):.4f}" for _ in GAUGES) for _ in range(50_000)]
    hours = 0
    with path.open("w") as file:
        file.write(",".join(["time", *GAUGES]) + "\n")
        while file.tell() < size:
            hour = f"{date(2020, 1, 1) + timedelta(days=hours // 24)} {hours % 24:02}"
            rows = zip(clocks, random.choices(values, k=len(clocks)), strict=True)
            file.write("".join(f"{hour}:{clock},{cells}\n" for clock, cells in rows))
            hours += 1
    return hours * len(clocks)


def measure(*command: object) -> tuple[float, float]:
    """CPU seconds and peak resident megabytes."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100)
    megabytes = parser.parse_args().megabytes
    with TemporaryDirectory() as folder:
        record, config = Path(folder, "record.csv"), Path(folder, "site.toml")
        config.write_text(CONFIG)
        rows = write_record(record, megabytes * 10**6)
        print(f"{record.stat().st_size / 1e6:,.0f} MB, {rows:,} rows, {rows * len(GAUGES):,} readings", flush=True)
        commands = {
            "pandas.read_csv": (sys.executable, "-c", PANDAS, record),
            "spanwatch inspect": (*SPANWATCH, "inspect", record),
            "spanwatch run": (*SPANWATCH, "run", config, record),
        }
        figures = {}
        for name, command in commands.items():
            figures[name] = seconds, memory = measure(*command)
            peer_seconds, peer_memory = figures["pandas.read_csv"]
            print(
                f"{name:<18} {seconds:6.1f} s of CPU ({seconds / peer_seconds:.2f} × pandas)"
                f" {memory:6,.0f} MB at most ({memory / peer_memory:.2f} × pandas)",
                flush=True,
            )


if __name__ == "__main__":
    main()
