"""The jobs that take results out of Kafka, at least once each: to InfluxDB, and to each receiver of alerts.

Each has a consumer group of its own and moves its offsets only after a success, so an outage delays no other job.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from spanwatch.records import Alert, Rejection, Results
from spanwatch.settings import Structure
from spanwatch.state import pack
from spanwatch_workers import clock
from spanwatch_workers.influx.sink import InfluxSink, Unavailable
from spanwatch_workers.kafka import wire
from spanwatch_workers.kafka.client import Incoming, Outgoing
from spanwatch_workers.kafka.member import Job, Member
from spanwatch_workers.kafka.news import News
from spanwatch_workers.kafka.routed import decode
from spanwatch_workers.notify.receivers import Receiver, Undelivered

_WRITE_BYTES = 1_000_000
_LONGEST_WAIT_SECONDS = {Unavailable: 5, Undelivered: 30}

T = TypeVar("T")

log = logging.getLogger(__name__)


def influx_job(sink: InfluxSink) -> Job:
    return Job("influx", ("results", "alerts", "rejected"), partial(_store, sink))


def notify_job(receiver: Receiver, structures: Mapping[str, Structure]) -> Job:
    return Job(f"notify.{receiver.name}", ("news",), partial(_notify, receiver, structures))


def _store(sink: InfluxSink, member: Member) -> None:
    decoders: dict[str, Callable[[bytes], Results | Alert | Rejection]] = {
        member.topics.name("results"): wire.decode_results,
        member.topics.name("alerts"): wire.decode_alert,
        member.topics.name("rejected"): wire.decode_rejection,
    }
    member.start(member.committed())
    for records in _batches(member, _WRITE_BYTES):
        events = [_decoded(record, decoders[record.topic]) for record in records]
        results = [event for event in events if isinstance(event, Results)]
        rejected = [event for event in events if isinstance(event, Rejection)]
        alerts = [event for event in events if isinstance(event, Alert)]
        refused = _insist(member, partial(sink.write, results, rejected, alerts))
        member.status.refused.inc(len(refused))


def _notify(receiver: Receiver, structures: Mapping[str, Structure], member: Member) -> None:
    member.open_writer()
    # By receiver, structure, rule and subject: the id of the alert that was told to be firing.
    told = {key: id for values in member.restore("notify-state").values() for key, id in values.items()}
    offsets = member.committed()
    # To a new receiver, the alerts that are already on the topic are as old as they are now.
    since = {number: clock.now() if offset is None else 0 for (_, number), offset in offsets.items()}
    member.start(offsets)
    for (record,) in _batches(member, 0):
        if not (item := _decoded(record, lambda data: decode(data, News))):
            continue
        alert, structure = item.alert, structures.get(item.alert.structure)
        key, now = pack([receiver.name, alert.structure, alert.rule, alert.subject]), record.timestamp * 1000
        # Without its structure an alert's age is unknown. Better one too many.
        recent = not structure or receiver.is_recent(item.until, structure, max(now, since[record.partition]))
        wanted, firing = recent and receiver.selects(alert), alert.state == "firing"
        if (wanted and told.get(key) != alert.id.encode()) if firing else (wanted or key in told):
            _insist(member, partial(receiver.send, alert))
            log.info("delivered an alert", extra={"task": member.job, "alert": alert.id})
            told.pop(key, None)
            if firing:
                told[key] = alert.id.encode()
            member.save(Outgoing(member.topics.name("notify-state"), record.partition, key, told.get(key)))


def _batches(member: Member, size: int) -> Iterator[Sequence[Incoming]]:
    """Records of about `size` bytes, and at least one. Asking for the next batch commits the last."""
    while True:
        batch: list[Incoming] = []
        room = size
        for records in member.poll().values():
            for record in records:
                batch.append(record)
                if (room := room - len(record.value or b"")) <= 0:
                    yield batch
                    member.commit({(done.topic, done.partition): done.offset + 1 for done in batch})
                    member.idle()
                    batch, room = [], size
        if batch:
            yield batch
        member.commit(member.positions())


def _decoded(record: Incoming, decode: Callable[[bytes], T]) -> T | None:
    try:
        return decode(record.value or b"")
    except wire.Garbled as error:
        log.error("skipped a foreign message in %s: %s", record.topic, error, extra={"offset": record.offset})
        return None


def _insist(member: Member, attempt: Callable[[], T]) -> T:
    wait = 0.5
    while True:
        try:
            outcome = attempt()
        except (Unavailable, Undelivered) as error:
            log.warning("%s; trying again", error, extra={"task": member.job, "seconds": wait})
            member.status.retries.labels(member.job).inc()
            member.status.report(member.job, [str(error)])
            member.idle(wait)
            wait = min(2 * wait, _LONGEST_WAIT_SECONDS[type(error)])
        else:
            member.status.report(member.job, [])
            return outcome
