"""1,000 simulated structures of ten points on real Kafka and InfluxDB, and what follows for 100,000.

    python -m benchmarks.cluster [--structures 1000] [--rounds 4]

The servers run on this machine too. Every backlog is sent in one transaction, and timed from its commit.
Periods and memory are measured on full-grown states: every structure starts from a copy of one that has run two years.
"""

import argparse
import math
import signal
import sys
import tempfile
import time
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from spanwatch.times import HOUR, SECOND
from spanwatch_workers.kafka.client import partition_of
from tests.cluster.faults import STAGES
from tests.cluster.site import START, Site, bridge
from tests.services.influx import Influx
from tests.services.kafka import Kafka

POINTS = [f"P{i}" for i in range(10)]
SEASON, SEASONS = 2190, 8  # hours in a quarter of a year, and how many a structure has lived through
REMEMBERED = 210  # periods, after which ingest's state has its full size
FLEET = 100_000
SCAN_SECONDS, CLOSE_SECONDS, BUSY = 60, 300, 0.5  # what the sizing assumes

CPU, MEMORY, READINGS = "process_cpu_seconds_total", "process_resident_memory_bytes", "spanwatch_readings_total"


class Cost(NamedTuple):
    wall: float
    cpu: float


class Bench(Site):
    def __init__(self, kafka, influx, folder, count):
        self.count, self._rng = count, np.random.default_rng(0)
        tables = [bridge(f"span-{i}", POINTS) for i in range(count)]
        super().__init__(kafka, influx, folder, tables)
        self.create_topics()

    def release(self, times, size):
        """Every sensor's readings at those times, `size` to a message. Returns when they became visible."""
        groups = np.array(times).reshape(-1, max(size // 10, 1))
        options = {"transaction_timeout_ms": 600_000, "batch_size": 500_000, "linger_ms": 200}
        with self.producer(transactional_id=f"{self.prefix}.loggers", **options) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for group in groups:
                for delay, structure in enumerate(self.config.structures):  # no two loggers share a stamp
                    for message in self._messages(structure.id, group + delay, size):
                        producer.send(f"{self.prefix}.readings", message, structure.id.encode())
            producer.flush()
            released = time.monotonic()
            producer.commit_transaction()
        return released

    def _messages(self, id, times, size):
        stamps = np.datetime_as_string(times.astype("datetime64[us]"), timezone="UTC").tolist()
        values = self._rng.normal(100, 3, (len(stamps), 10)) + self._rng.normal(0, 3, (len(stamps), 1))
        readings = [
            {"structure": id, "sensor": point, "time": stamp, "value": value}
            for stamp, row in zip(stamps, values.round(3).tolist(), strict=True)
            for point, value in zip(POINTS, row, strict=True)
        ]
        return [msgspec.json.encode(readings[i : i + size]) for i in range(0, len(readings), size)]

    def states(self):
        """By stage, the first structure's."""
        return {s: [r.value for r in self.records(f"{s}-state") if r.key == b"0:span-0"][-1] for s in STAGES}

    def adopt(self, states):
        with self.producer() as producer:
            for (stage, state), id in product(states.items(), (s.id for s in self.config.structures)):
                place = partition_of(id, self.config.kafka.partitions)
                producer.send(f"{self.prefix}.{stage}-state", state, f"0:{id}".encode(), partition=place)

    def total(self, metric):
        return sum(worker.metric(metric) for worker in self.workers)

    def settle(self):
        """Until every worker is at work on its share."""

        def ready(worker):
            held = worker.metric('spanwatch_partitions{task="ingest"}') if worker.healthy() else 0
            return held == self.config.kafka.partitions / len(self.workers)

        self.wait(lambda: all(map(ready, self.workers)))

    def ingest(self, times, size):
        wanted = self.total(READINGS) + 10 * self.count * len(times)
        released, cpu = self.release(times, size), self.total(CPU)
        self.wait(lambda: self.total(READINGS) >= wanted, pause=0.25)
        return Cost(time.monotonic() - released, self.total(CPU) - cpu)

    def close_period(self, hours):
        """Each structure's seconds until InfluxDB has its β for the last of these hours, and the workers' CPU time."""
        released, cpu = self.release([START + hour * HOUR for hour in hours], 10 * len(hours)), self.total(CPU)
        return self.await_beta(hours[-1], released), self.total(CPU) - cpu

    def await_beta(self, hour, since):
        query, delays = f"SELECT count(beta) FROM system_next WHERE time = {(START + hour * HOUR) * 1000}", []

        def complete():
            found = sum(row["count"] for row in self.influx.query(self.prefix, query))
            delays.extend([time.monotonic() - since] * (found - len(delays)))
            return found == self.count

        self.wait(complete, pause=0.25)
        return np.array(delays)


def bare_loop(site, consumer, messages):
    """Copies the next messages of the readings to another topic in transactions, looking at none of them."""
    with site.producer(transactional_id=f"{site.prefix}.bare", batch_size=500_000, linger_ms=1000) as producer:
        producer.init_transactions()
        wall, cpu = time.monotonic(), time.process_time()
        while messages:
            if polled := consumer.poll(100):
                producer.begin_transaction()
                for place, records in polled.items():
                    messages -= len(records)
                    for record in records:
                        producer.send(f"{site.prefix}.rejected", record.value, record.key, partition=place.partition)
                producer.flush()
                offsets = {
                    place: OffsetAndMetadata(records[-1].offset + 1, "", -1) for place, records in polled.items()
                }
                producer.send_offsets_to_transaction(offsets, f"{site.prefix}.bare")
                producer.commit_transaction()
        return Cost(time.monotonic() - wall, time.process_time() - cpu)


def flow(site):
    """Returns the CPU seconds that one live message costs."""
    print("Raw readings through one `worker ingest`, against a bare kafka-python loop on the same messages")
    print("  readings a message   readings a second   bare loop   ratio   ratio by CPU time")
    site.start("ingest")
    site.settle()
    options = {"isolation_level": "read_committed", "max_poll_records": 200_000, "max_partition_fetch_bytes": 8 * 2**20}
    hours = iter(range(START + (REMEMBERED - 1) * HOUR, sys.maxsize, HOUR))

    def seconds(count):
        """The last closes a period, so that none of them is left waiting."""
        start = next(hours)
        return [*range(start + SECOND, start + count * SECOND, SECOND), start + HOUR]

    backlogs = {1000: seconds(200), 100: seconds(200), 10: seconds(60), 1: seconds(10)}
    site.ingest(range(START, START + REMEMBERED * HOUR, HOUR), 10 * REMEMBERED)
    with closing(KafkaConsumer(bootstrap_servers=site.kafka.address, auto_offset_reset="earliest", **options)) as peer:
        peer.assign([TopicPartition(f"{site.prefix}.readings", i) for i in range(site.config.kafka.partitions)])
        peer.seek_to_end()
        for place in peer.assignment():
            peer.position(place)
        for size, times in backlogs.items():
            count = 10 * site.count * len(times)
            ours, bare = site.ingest(times, size), bare_loop(site, peer, count // size)
            rates = f"{count / ours.wall:19,.0f} {count / bare.wall:11,.0f}"
            print(f"  {size:18,} {rates} {bare.wall / ours.wall:7.2f} {bare.cpu / ours.cpu:19.2f}", flush=True)
    return site.ingest(seconds(1), 10).cpu / site.count


def closes(site, states, rounds):
    """Returns the CPU seconds of one structure's period, and one worker's memory."""
    hours = iter(range(SEASONS * SEASON, sys.maxsize))
    site.adopt(states)
    worker = site.start("all")
    site.settle()
    delays, cpu, memory = [], [], []
    for _ in range(rounds):
        for series, value in zip((delays, cpu), site.close_period([next(hours)]), strict=True):
            series.append(value)
        memory.append(worker.metric(MEMORY))
    print(f"From a period's close to its β in InfluxDB, all closing at once, over {rounds} periods")
    alone = _percentiles("one `worker all`", delays)

    site.start("all")
    site.settle()
    shared = _percentiles("two", [site.close_period([next(hours)])[0] for _ in range(2)])
    print(f"  two workers are {alone / shared:.2f} times as fast as one")
    print(f"Memory of one worker after each period, MB: {' '.join(f'{size / 1e6:.0f}' for size in memory)}")

    for victim in site.workers.copy():
        site.end(victim, signal.SIGKILL)
    killed, worker = time.monotonic(), site.start("all")
    site.settle()
    restores = ", ".join(f"{entry['task']} {entry['seconds']:.1f} s" for entry in worker.logged("restored"))
    print(f"From kill -9 to one new worker at work on all: {time.monotonic() - killed:.1f} s (restoring: {restores})")
    site.close_period([next(hours)])
    return float(np.median(cpu)) / site.count, max(memory)


def _percentiles(name, delays):
    median, tail = np.percentile(delays, [50, 99])
    last = np.median(np.max(delays, axis=1))
    print(f"  {name}: median {median:.1f} s, 99th percentile {tail:.1f} s, the last {last:.1f} s", flush=True)
    return last


def long_run(site):
    """Memory while one structure goes through years. Returns that of a worker with next to nothing, and the states."""
    worker, memory = site.start("all"), []
    site.settle()
    empty = worker.metric(MEMORY)
    for start in range(0, SEASONS * SEASON, SEASON):
        site.close_period(range(start, start + SEASON // 2))
        site.close_period(range(start + SEASON // 2, start + SEASON))
        memory.append(worker.metric(MEMORY))
    print(f"Memory after each quarter of a year of one structure, MB: {' '.join(f'{m / 1e6:.0f}' for m in memory)}")
    states = site.states()
    print(f"Its saved states, kB: {', '.join(f'{stage} {len(state) / 1e3:.0f}' for stage, state in states.items())}")
    return empty, states


def sizing(message_cpu, period_cpu, memory_each):
    scans, closing_cores = FLEET / SCAN_SECONDS * message_cpu, FLEET * period_cpu / CLOSE_SECONDS
    workers = math.ceil(scans / BUSY + closing_cores)
    sites = 10
    each = math.ceil(workers / sites)
    print(
        f"""On paper, for {FLEET:,} structures that send a message every {SCAN_SECONDS} s and close on the same hour
  readings    {FLEET / SCAN_SECONDS:,.0f} messages/s × {message_cpu * 1e3:.2f} ms = {scans:.1f} cores; \
kept {BUSY:.0%} busy, {scans / BUSY:.1f}
  periods     {FLEET:,} × {period_cpu * 1e3:.1f} ms = {FLEET * period_cpu:,.0f} s; \
to finish in {CLOSE_SECONDS} s, {closing_cores:.1f} cores
  workers     {workers} `worker all`, a core each
  sites       every worker loads a whole configuration, so {sites} topic prefixes of {FLEET // sites:,} structures, \
with {each} workers each and one spare
  partitions  {4 * (each + 1)} a topic: four for each worker, which leaves room to grow
  memory      {memory_each / 1e3:.0f} kB a structure × {FLEET // sites:,} = \
{memory_each * FLEET / sites / 1e9:.1f} GB for a worker that is left alone with its site
  InfluxDB    {FLEET:,} × (2 × (10 points + 45 pairs + 1 system) + 1) = {FLEET * 113 / 1e6:.1f} million series; \
its CPU and the brokers' are not counted here"""
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--structures", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=4, help="periods for which delay and memory are measured")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Kafka() as kafka, Influx(Path(name, "influx")) as influx:
        with Bench(kafka, influx, Path(name), arguments.structures) as site:
            message_cpu = flow(site)
        with Bench(kafka, influx, Path(name), 1) as site:
            empty, states = long_run(site)
        with Bench(kafka, influx, Path(name), arguments.structures) as site:
            period_cpu, memory = closes(site, states, arguments.rounds)
    sizing(message_cpu, period_cpu, (memory - empty) / arguments.structures)


if __name__ == "__main__":
    main()
