"""The description of a sharded store, which is written once all its shards are there."""

import errno
import json
import os
import sys
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path

from nearstore._errors import FormatError

NAME = "manifest.json"
FORMAT = 1


def sync(descriptor: int) -> None:
    """On macOS `fsync` leaves the data in the drive's cache, and F_FULLFSYNC does not."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Some network file systems have only `fsync`.
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    if os.name == "nt":
        # Windows cannot open a folder this way, and NTFS logs the names in it.
        return
    folder = os.open(path, os.O_RDONLY)
    try:
        sync(folder)
    finally:
        os.close(folder)


def make_folder(path: Path) -> None:
    """Makes a folder and any above it, durably."""
    if not path.exists():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def replace(path: Path, content: bytes) -> None:
    """Writes a file that takes its name, durably, only when it is complete."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


@dataclass(frozen=True)
class Shard:
    """A store that is not empty, and the box around its placed points."""

    file: str
    records: int
    last_id: int
    low: list[float]
    high: list[float]


@dataclass(frozen=True)
class Manifest:
    """`generation` is the subfolder that holds the shards."""

    generation: str
    dimensions: int
    metric: str
    shards: list[Shard]
    # The name and the type of each payload column.
    columns: list[tuple[str, str]] = field(default_factory=list)
    text_ids: bool = False
    key_columns: list[str] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        fields = {"format": FORMAT, **asdict(self)}
        # Without these, the first release can read it.
        for name in ("columns", "text_ids", "key_columns"):
            if not fields[name]:
                del fields[name]
        replace(folder / NAME, json.dumps(fields, indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        text = (folder / NAME).read_bytes()
        try:
            fields = json.loads(text)
            if fields.pop("format") != FORMAT:
                raise ValueError("it needs a newer nearstore")
            manifest = cls(**{**fields, "shards": [Shard(**shard) for shard in fields["shards"]]})
            if not all(
                name.replace(".nst", "").isalnum()
                for name in [manifest.generation, *(shard.file for shard in manifest.shards)]
            ):
                raise ValueError("it names a file outside its folder")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise FormatError(f"{folder / NAME} cannot be read: {error}") from error
        return manifest
