"""Reading text in whatever encoding an editor saved it, writing files whole or not at all, and the bundled files."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from charset_normalizer import from_bytes
from charset_normalizer.utils import any_specified_encoding

from edgerun.errors import InputError
from edgerun.model.records import limits

_NAME_BYTES = 255


def read_bytes(path: Path, most: int = limits.FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if len(data) > most:
        raise InputError(f"{path}: the file is too large; the limit is {most >> 20} MiB")
    return data


def read_text(path: Path, most: int = limits.FILE_BYTES) -> str:
    return decoded(path, read_bytes(path, most))


def decoded(path: Path, data: bytes) -> str:
    """Return a file's bytes as text with plain line ends. This is the one place that knows of encodings."""
    # In order of preference, since the library's own ranking takes some short UTF-8 files for Windows-1252.
    # The threshold lets through a table that is mostly digits and signs.
    encodings = ["utf_32", "utf_16", "utf_8", any_specified_encoding(data) or "cp1252", "cp1252"]
    readings = from_bytes(
        data, cp_isolation=[*encodings, "utf_16_le", "utf_16_be"], threshold=3.0, preemptive_behaviour=False
    )
    best = min(readings, key=lambda match: [*encodings, match.encoding].index(match.encoding), default=None)
    if best is None:
        raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252; save the file as UTF-8")
    # DOS tools end a file with Ctrl-Z.
    text = str(best).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all. One that it replaces keeps its mode; `outputs.py` says which it may."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if is_device(path):
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                # Before the content, so that a private file is never open to others.
                with suppress(FileNotFoundError):
                    shutil.copymode(target, temporary)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextmanager
def locked(folder: Path, user: str) -> Iterator[None]:
    """Make the folder, and keep others out. The system drops the lock however the process ends."""
    # Only commands that write a folder need this, and the others start sooner without it.
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(f"{folder}: another {user} is using this folder; wait for it, or use another --out") from error
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a results folder: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def is_device(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def file_name(name: str) -> str:
    """Return a safe file name for a user's name. One that had to change gets a hash, so that two never collide."""
    safe = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")


def fitted(stem: str) -> str:
    data, room = stem.encode(), _NAME_BYTES - len(".json")
    if len(data) <= room:
        return stem
    return f"{data[: room - 17].decode(errors='ignore')}-{hashlib.sha256(data).hexdigest()[:16]}"


_PACKAGE = Path(__file__).parent.parent


def bundled_folder(name: str) -> Path:
    """A wheel holds these folders inside the package, and a checkout beside it."""
    inside = _PACKAGE / "data" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def bundled_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("configs").glob("*.yaml"))}
