"""Files that processes hand to each other. Each appears whole or not at all."""

import io
import json
import os
import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

Arrays = dict[str, np.ndarray]


def write_bytes(path: Path, data: bytes, durable: bool = True) -> None:
    write_files({path: data}, durable)


def write_files(files: dict[Path, bytes], durable: bool = True) -> None:
    for folder in (folders := {path.parent for path in files}):
        folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        hidden = path.with_name(f".{uuid.uuid4().hex}")
        try:
            with hidden.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            hidden.replace(path)
        except OSError:
            hidden.unlink(missing_ok=True)
            raise
    # Until its folder is on disk too, a power cut can take a name back.
    for folder in folders if durable and os.name == "posix" else ():
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def write_arrays(path: Path, arrays: dict[str, Any], durable: bool = True) -> None:
    data = io.BytesIO()
    np.savez(data, allow_pickle=False, **arrays)
    write_bytes(path, data.getvalue(), durable)


def read_arrays(path: Path) -> Arrays | None:
    """None for a file that is missing, or that a power cut has torn."""
    try:
        with np.load(path) as file:
            return dict(file)
    except (FileNotFoundError, BadZipFile, EOFError, ValueError):
        return None


def read_unless_same(path: Path) -> Arrays | None:
    """For a file that is read far more often than it is written. The arrays are shared."""
    version = version_of(path)
    return _read_version(path, *version) if version else None


def version_of(path: Path) -> tuple[int, int, int] | None:
    """It changes whenever the file is written. None if there is none."""
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_mtime_ns, found.st_size


@lru_cache(maxsize=2)
def _read_version(path: Path, *_version: int) -> Arrays | None:
    return read_arrays(path)


def write_json(path: Path, values: dict[str, Any], durable: bool = False) -> None:
    write_bytes(path, json.dumps(values).encode(), durable)


def read_json(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
