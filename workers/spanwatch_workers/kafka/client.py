"""kafka-python behind a few safe calls. No other module imports it, so that another client could replace it.

Left to itself, the library can lose records without a word or wait for ever. Each guard here says against what.
Three reach into its private parts, which is why its minor version is pinned.
"""

import ssl
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from kafka import ConsumerRebalanceListener, KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.admin import ConfigResource
from kafka.consumer.fetcher import Fetcher
from kafka.partitioner.default import murmur2
from kafka.structs import OffsetAndMetadata, TopicPartition

from spanwatch.errors import InputError, SpanwatchError
from spanwatch_workers.kafka.settings import KafkaSettings

MAX_MESSAGE_BYTES = 1_000_000  # leaves room for the key and headers within a broker's default limit of 1 MiB
LOG_APPEND_TIME = 1

KafkaError: type[Exception] = errors.KafkaError
Place = tuple[str, int]  # a topic and a partition

_TIMEOUT_MS = 15_000
_TRANSACTION_MS = 10_000  # for each `_TRANSACTION_BYTES`; a crashed worker's transaction holds others up this long
_TRANSACTION_BYTES = 16_000_000


class Incoming(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int  # in milliseconds
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()


class Generation(NamedTuple):
    """The partitions that a member holds from one rebalance to the next, and its proof of holding them."""

    places: list[Place]
    proof: Any


class TopicFacts(NamedTuple):
    partitions: int
    settings: dict[str, str]


@lru_cache(maxsize=200_000)
def partition_of(key: str, partitions: int) -> int:
    """Where Kafka's Java client would put the key."""
    return (murmur2(key.encode()) & 0x7FFFFFFF) % partitions


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Turns the library's failures into errors for the user."""
    try:
        yield
    except errors.KafkaError as error:
        advice = {
            errors.KafkaTimeoutError: "; is it running, and are the address and security settings right?",
            errors.InvalidSessionTimeoutError: "; set kafka.session_timeout within the broker's limits",
        }.get(type(error), "")
        raise SpanwatchError(f"Kafka at {', '.join(settings.bootstrap_servers)}: {error}{advice}") from error


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    options = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "client_id": "spanwatch",
        "bootstrap_timeout_ms": 10_000,
        "request_timeout_ms": _TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
    }
    if settings.username and settings.password:
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.username.reveal()
        options["sasl_plain_password"] = settings.password.reveal()
    if settings.security_protocol.endswith("SSL"):
        try:
            options["ssl_context"] = context = ssl.create_default_context(cafile=settings.ca_file)
            if settings.cert_file:
                password = settings.key_password.reveal() if settings.key_password else ""
                context.load_cert_chain(settings.cert_file, settings.key_file, password)
        except OSError as error:
            raise InputError(f"cannot load kafka.ca_file, cert_file or key_file: {error}") from None
    return options


class Admin:
    def __init__(self, settings: KafkaSettings) -> None:
        self._admin = KafkaAdminClient(**connection_options(settings))

    def close(self) -> None:
        self._admin.close()

    def describe(self, topics: Iterable[str]) -> dict[str, TopicFacts]:
        """Those of the topics that exist."""
        if not (names := sorted(set(topics) & set(self._admin.list_topics()))):
            return {}
        self._admin.wait_for_topics(names)
        configs = self._admin.describe_configs([ConfigResource("topic", n) for n in names], config_filter="all")[
            "topic"
        ]
        return {
            topic["name"]: TopicFacts(
                len(topic["partitions"]), {k: v["value"] for k, v in configs[topic["name"]].items()}
            )
            for topic in self._admin.describe_topics(names)
        }

    def create(self, topics: Mapping[str, TopicFacts], replicas: int | None) -> None:
        """Another worker may be creating the same topics."""
        replicas = replicas or min(3, len(self._admin.describe_cluster()["brokers"]))
        wanted = {
            name: {"num_partitions": facts.partitions, "replication_factor": replicas, "configs": facts.settings}
            for name, facts in topics.items()
        }
        for topic in self._admin.create_topics(wanted, raise_errors=False)["topics"]:
            if (error := errors.for_code(topic["error_code"])) not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"cannot create {topic['name']}: {topic['error_message']}")
        self._admin.wait_for_topics(topics, _TIMEOUT_MS)


class Offsets:
    """Where partitions begin and end, open transactions included.

    It has a connection of its own: on a consumer's, each question would wait behind a long poll.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._consumer = _consumer(settings, isolation_level="read_uncommitted")

    def close(self) -> None:
        self._consumer.close(timeout_ms=1000)

    def first(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._consumer.beginning_offsets(_partitions(places), _TIMEOUT_MS)

    def end(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._consumer.end_offsets(_partitions(places), _TIMEOUT_MS)


class Reader(ConsumerRebalanceListener):  # type: ignore[misc]
    """A member of a consumer group. It sees committed records alone, and commits nothing unasked."""

    def __init__(self, settings: KafkaSettings, group: str, topics: Sequence[str]) -> None:
        self.generation: Generation | None = None
        session_ms = settings.session_timeout // 1000
        self._consumer = _consumer(
            settings, group_id=group, session_timeout_ms=session_ms, heartbeat_interval_ms=min(session_ms // 6, 1000)
        )
        self._consumer.subscribe(topics, listener=self)

    # These two run on the library's I/O thread, where nothing may block.
    def on_partitions_revoked(self, revoked: object) -> None:
        self.generation = None

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # Asked later, the library may tell of a newer generation, or of none. A broker accepts offsets with either.
        self.generation = Generation(sorted(assigned), self._consumer.group_metadata())
        self._consumer.pause(*assigned)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2000)

    def poll(self, seconds: float) -> dict[Place, list[Incoming]]:
        """New partitions give nothing until `resume`."""
        return self._consumer.poll(timeout_ms=seconds * 1000)

    def pause(self) -> None:
        self._consumer.pause(*self._consumer.assignment())

    def resume(self) -> None:
        self._consumer.resume(*self._consumer.assignment())

    def seek(self, place: Place, offset: int) -> None:
        self._consumer.seek(TopicPartition(*place), offset)

    def position(self, place: Place) -> int:
        return _position(self._consumer, place)

    def partitions(self, topic: str) -> int:
        return len(self._consumer.partitions_for_topic(topic))

    def committed(self, place: Place) -> int | None:
        """Waits for a former owner's open transaction to end."""
        return self._consumer.committed(TopicPartition(*place), timeout_ms=6 * _TRANSACTION_MS)

    def commit(self, offsets: Mapping[Place, int]) -> None:
        self._consumer.commit(_offsets(offsets), timeout_ms=_TIMEOUT_MS)


class Writer:
    """Sends records in transactions. After a failure, close it: it would send the failed offsets with the next."""

    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._options = connection_options(settings) | {"transactional_id": transactional_id}
        self._producer: Any = None
        self._timeout_ms = 0

    def close(self) -> None:
        if self._producer:
            # The library's own `close` first waits for unsent records, and stays open if that fails.
            self._producer._sender.force_close()
            self._producer._closed = True
            self._producer.close()
        self._producer, self._timeout_ms = None, 0

    def open(self, timeout_ms: int = _TRANSACTION_MS) -> None:
        """Also aborts whatever an earlier writer of this id has left open."""
        if timeout_ms != self._timeout_ms:
            self.close()
            self._producer = KafkaProducer(
                **self._options,
                transaction_timeout_ms=timeout_ms,
                delivery_timeout_ms=timeout_ms + 2 * _TIMEOUT_MS,
                max_block_ms=2 * _TIMEOUT_MS,
                batch_size=500_000,
                linger_ms=1000,  # every transaction ends with a flush
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )
            self._producer.init_transactions()
            self._timeout_ms = timeout_ms

    def commit(self, records: Sequence[Outgoing], offsets: Mapping[Place, int], generation: Generation | None) -> None:
        """All of it or nothing. The broker refuses the offsets of a generation that has passed, and so the records."""
        size = sum(len(record.value or b"") + 1000 for record in records)
        self.open(min(_TRANSACTION_MS * (1 + size // _TRANSACTION_BYTES), 900_000))
        producer = self._producer
        producer.begin_transaction()
        sent = [producer.send(r.topic, r.value, r.key, list(r.headers), r.partition) for r in records]
        producer.flush(self._timeout_ms / 1000)
        for future in sent:  # the library would commit even though one has failed
            future.get(_TIMEOUT_MS / 1000)
        # Its public forms of these two calls wait for ever while the broker is down.
        if generation:
            self._await(producer._transaction_manager.send_offsets_to_transaction(_offsets(offsets), generation.proof))
        self._await(producer._transaction_manager.begin_commit())

    def _await(self, request: Any) -> None:
        self._producer._sender.wakeup()
        if not request.wait(_TIMEOUT_MS):
            raise errors.KafkaTimeoutError("a transaction got no answer")


def read_latest(
    settings: KafkaSettings, first: Mapping[Place, int], end: Mapping[Place, int], between: Callable[[], None]
) -> dict[Place, dict[bytes, bytes]]:
    """The last committed value of each key. It calls `between` often, and waits for open transactions before `end`."""
    latest: dict[Place, dict[bytes, bytes]] = {place: {} for place in end}
    if not (unread := [place for place in end if first[place] < end[place]]):
        return latest
    with closing(_consumer(settings)) as consumer:
        consumer.assign(_partitions(unread))
        for place in unread:
            consumer.seek(TopicPartition(*place), first[place])
        # Neither an empty poll nor a record's offset shows the end: transaction markers take offsets too.
        while any(_position(consumer, place) < end[place] for place in unread):
            for place, records in consumer.poll(timeout_ms=100).items():
                for record in records:
                    if record.value is None:
                        latest[place].pop(record.key, None)
                    else:
                        latest[place][record.key] = record.value
            between()
    return latest


def _consumer(settings: KafkaSettings, **options: Any) -> Any:
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "max_poll_records": 200_000,
        "max_partition_fetch_bytes": 8 * 2**20,
        "metrics_enabled": False,
    }
    return KafkaConsumer(**connection_options(settings) | defaults | options)


def _position(consumer: Any, place: Place) -> int:
    if (position := consumer.position(TopicPartition(*place), _TIMEOUT_MS)) is None:
        raise errors.KafkaTimeoutError(f"no position in {place[0]}")
    return position


def _partitions(places: Iterable[Place]) -> list[TopicPartition]:
    return [TopicPartition(*place) for place in places]


def _offsets(offsets: Mapping[Place, int]) -> dict[TopicPartition, OffsetAndMetadata]:
    return {TopicPartition(*place): OffsetAndMetadata(offset, "", -1) for place, offset in offsets.items()}


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Compaction can leave a control batch empty, and the library's own version raises on one."""
    marker = next(batch, None) if batch.is_control_batch else None
    return bool(marker and marker.abort)


Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
