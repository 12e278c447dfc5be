"""The files of a bag as one stream of messages. Each is read by its index where it can be, and salvaged where not."""

import weakref
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from functools import cache, cached_property, lru_cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ...errors import InputError, Notices
from ...inertial.bridge import MIN_STEP_BACK_NS
from ...text import read_yaml
from .compression import decompress, unpack_file
from .finding import ZSTD_MAGIC, bare_name, storage_kind
from .message import RawMessage, Topic
from .salvage import scan_mcap, scan_ros1
from .sqlite import scan_sqlite, sqlite_messages, sqlite_spans, sqlite_topics

_SCANNERS = {"mcap": scan_mcap, "db3": scan_sqlite, "ros1": scan_ros1}


@cache
def typestore(*, ros1: bool = False) -> Typestore:
    """The standard types. Those that we read have not changed between distributions, so a bag needs no definitions."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name in {"tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"} - store.types.keys():
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store


class _File:
    """One storage file."""

    def __init__(self, path: Path, notices: Notices) -> None:
        self._name = self._path = path
        if storage_kind(path) == "zstd":
            self._scratch = TemporaryDirectory(prefix="gyro-track-")
            self._path = Path(self._scratch.name, "unpacked")
            unpack_file(path, self._path)
        self.kind = storage_kind(self._path)
        self.topics: dict[str, Topic] = {}
        try:
            self.topics = self._indexed_topics()
        except Exception:  # noqa: BLE001 - damaged bytes can raise nearly anything in a parser
            self._warn(notices)
        self._indexed = bool(self.topics)
        if not self._indexed:
            counts = Counter((message.topic, message.type_name) for message in self._scan())
            self.topics = {name: Topic(type_name, count) for (name, type_name), count in counts.items()}

    def messages(self, names: Collection[str], notices: Notices) -> Iterator[RawMessage]:
        left, latest_ns = sum(self.topics[name].messages for name in self.topics.keys() & names), -1
        if self._indexed and left:
            try:
                for message in self._indexed_messages(names):
                    left, latest_ns = left - 1, message.log_ns
                    yield message
            except Exception:  # noqa: BLE001
                self._warn(notices)
        # Also for an MCAP file that was written with no message index, in which rosbags finds nothing.
        rest = (message for message in self._scan() if message.topic in names and message.log_ns > latest_ns)
        yield from islice(rest, left) if left > 0 else ()

    def _warn(self, notices: Notices) -> None:
        if (kind := f"damage in {self._name}") not in notices.texts:
            notices.warn(kind, f"{self._name} is cut short, damaged or not indexed: what is left of it was read")

    def _scan(self) -> Iterator[RawMessage]:
        return _SCANNERS[self.kind](self._path) if self.kind else iter(())

    def _open(self) -> AbstractContextManager[Any]:
        if self.kind == "ros1":
            return nullcontext(_ros1_reader(self, self._path))
        reader = McapReader(self._path)
        reader.open()
        return closing(reader)

    def _indexed_topics(self) -> dict[str, Topic]:
        if self.kind == "db3":
            return sqlite_topics(self._path)
        with self._open() as reader:
            return _added([{each.topic: Topic(each.msgtype, each.msgcount)} for each in reader.connections])

    @cached_property
    def _clock_was_set_back(self) -> bool:
        """Whether a topic's log times go back in the file, so that the order of time would shuffle two stretches."""
        spans: Iterable[tuple[int, int, Iterable[int]]] = sqlite_spans(self._path)
        if self.kind != "db3":
            with self._open() as reader:
                if self.kind == "ros1":
                    spans = [(each.start_time, each.end_time, each.connection_counts) for each in reader.chunk_infos]
                else:
                    spans = [(c.message_start_time, c.message_end_time, c.message_index_offsets) for c in reader.chunks]
        latest: dict[frozenset[int], int] = {}  # of chunks with the same topics, as some tools write topic by topic
        for start_ns, end_ns, keys in spans:
            if start_ns < latest.get(topics := frozenset(keys), 0) - MIN_STEP_BACK_NS:
                return True
            latest[topics] = end_ns
        return False

    def _indexed_messages(self, names: Collection[str]) -> Iterator[RawMessage]:
        if self.kind == "db3":
            yield from sqlite_messages(self._path, names, by_place=self._clock_was_set_back)
            return
        if self._clock_was_set_back:
            yield from (message for message in self._scan() if message.topic in names)
            return
        with self._open() as reader:
            for connection, log_ns, data in reader.messages([c for c in reader.connections if c.topic in names]):
                yield RawMessage(connection.topic, connection.msgtype, log_ns, data)


@lru_cache(maxsize=1)
def _ros1_reader(_owner: _File, path: Path) -> rosbag1.Reader:
    """The latest stays open: its index takes seconds to load, and choosing the topics asks for it a dozen times."""
    reader: Any = rosbag1.Reader(path)
    reader.open()
    weakref.finalize(reader, reader.bio.close)
    return reader


def _added(parts: list[dict[str, Topic]]) -> dict[str, Topic]:
    topics: dict[str, Topic] = {}
    for part in parts:
        for name, topic in part.items():
            if topic.messages:
                topics[name] = Topic(topic.type_name, topic.messages + (topics[name].messages if name in topics else 0))
    return topics


class Bag:
    """A bag in one file or several."""

    def __init__(self, path: Path, paths: list[Path], notices: Notices) -> None:
        self.path = path
        self._files = [_File(each, notices) for each in paths]
        kinds = {file.kind for file in self._files if file.kind}
        self.topics = _added([file.topics for file in self._files])
        if not self.topics:
            raise InputError(f"{path} holds no ROS message that can be read: it is empty, or damaged from its start")
        self._ros1 = "ros1" in kinds
        self.format_name = "ROS 1 bag" if self._ros1 else f"ROS 2 bag ({', '.join(sorted(kinds))})"
        self.format_name += f" in {len(paths)} parts" * (len(paths) > 1)
        _check_complete(path, paths, notices)

    def messages(
        self, names: Collection[str], notices: Notices, frame_topic: str | None = None
    ) -> Iterator[tuple[RawMessage, Any]]:
        """The messages on some topics, deserialized. One that cannot be is skipped and counted."""
        for file in self._files:
            for raw in file.messages(names, notices):
                try:
                    message = self._deserialized(raw)
                except Exception:  # noqa: BLE001, PERF203
                    kind = "frame skipped" if raw.topic == frame_topic else f"broken on {raw.topic}"
                    notices.warn(kind, f"A damaged message on {raw.topic} was skipped")
                else:
                    yield raw, message

    def _deserialized(self, raw: RawMessage) -> Any:
        store = typestore(ros1=self._ros1)
        if not self._ros1:
            data = decompress(raw.data, "zstd") if raw.data[:4] == ZSTD_MAGIC else raw.data
            return store.deserialize_cdr(data, raw.type_name)
        # `store.deserialize_ros1` would refuse the fields that camera makers' viewers add after the standard ones.
        definition = store.get_msgdef(raw.type_name)
        return definition.deserialize_ros1(raw.data, 0, definition.cls, store)[0]

    def first(self, name: str) -> Any:
        """The first message on a topic; None if none can be read."""
        return next((message for _, message in self.messages({name}, Notices())), None)


def _check_complete(path: Path, paths: list[Path], notices: Notices) -> None:
    """Warn of files that metadata.yaml lists and the folder lacks. That is all it is needed for."""
    with suppress(InputError, KeyError, TypeError):
        metadata: Any = read_yaml(path / "metadata.yaml")
        listed = {bare_name(Path(name)) for name in metadata["rosbag2_bagfile_information"]["relative_file_paths"]}
        missing = sorted(listed - set(map(bare_name, paths)))
        for name in missing if len(listed) > len(paths) else ():
            notices.warn("bag file missing", f"{path} lacks its part {name}, so the recording has a gap")
