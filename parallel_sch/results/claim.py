"""Keeps two jobs from writing one file."""

import fcntl
import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from parallel_sch.errors import InputError, InputWarning, writing


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold a lock on FILE.lock. The system releases it when its holder dies, however it dies."""
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    lock_path = path.with_name(path.name + ".lock")
    with writing(path):
        lock = _acquire(path, lock_path)
    try:
        with suppress(OSError):  # The name is only a courtesy, and the disk may be full.
            os.ftruncate(lock.fileno(), 0)
            os.write(lock.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        lock_path.unlink(missing_ok=True)
        lock.close()


def _acquire(path: Path, lock_path: Path) -> TextIO:
    while True:
        lock = lock_path.open("a+")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with lock:
                lock.seek(0)
                holder = lock.read(200) or "just starting"
            raise InputError(f"{path} is in use by another job ({holder})") from None
        except OSError:
            message = f"this file system has no locks, so nothing keeps a second job off {path}"
            warnings.warn(message, InputWarning, stacklevel=2)
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock.fileno()), lock_path.stat()):
                return lock
        lock.close()
