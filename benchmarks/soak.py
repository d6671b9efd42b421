"""Faults in a random order against real Kafka and InfluxDB, while simulated readings flow.

    python -m benchmarks.soak [--faults 100] [--seed 0]

After every 25, all results must equal the embedded runner's, with no period missing or repeated on any topic.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.cluster import faults
from tests.services.influx import Influx
from tests.services.kafka import Kafka

# One round. A fault of workers strikes one in each stage, and so counts three times.
OF_WORKERS = [faults.kill] * 4 + [faults.freeze] * 2 + [faults.join_and_leave]
OF_ALL = [faults.restart_broker, faults.influx_outage, faults.influx_outage, faults.cold_start]


def soak(fleet: faults.Fleet, count: int) -> None:
    started, done = time.monotonic(), Counter()
    while done.total() < count:
        with fleet.feeding():
            for fault in fleet.random.sample(OF_WORKERS + OF_ALL, len(OF_WORKERS + OF_ALL)):
                fault(fleet)
                done[fault.__name__] += len(faults.STAGES) if fault in OF_WORKERS else 1
                print(f"{time.monotonic() - started:6.0f} s  {done.total():4}  {fault.__name__}", file=sys.stderr)
            fleet.await_sharing()
        alerts = fleet.verify()
        print(
            f"{done.total()} faults in {(time.monotonic() - started) / 60:.1f} min: {len(fleet.sent) - 1} periods of "
            f"{len(fleet.config.structures)} structures and {alerts} alerts, each once and right",
            flush=True,
        )
    print(", ".join(f"{name} {number}" for name, number in done.most_common()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Kafka() as kafka,
        Influx(Path(folder, "influx")) as influx,
        faults.Fleet(kafka, influx, Path(folder), arguments.seed, pause=1) as fleet,
    ):
        soak(fleet, arguments.faults)


if __name__ == "__main__":
    main()
