"""Checksums on numba's cache, so that a damaged file is compiled again. numba itself would raise, or run it."""

import contextlib
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import caching

CHECKSUM_BYTES = 4


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file ends in its checksum, which `pickle` does not read."""

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + _checksum(content.getvalue()))


def add_checksums(kernel: Any) -> None:
    """Give a cached kernel's files their checksums. This uses private parts of numba; a test says if they change."""
    with contextlib.suppress(AttributeError):
        kernel._cache._cache_file.__class__ = _CheckedFiles


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(CHECKSUM_BYTES, "big")


def _is_whole(path: str) -> bool:
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    content = stored[:-CHECKSUM_BYTES]
    return bool(content) and stored[-CHECKSUM_BYTES:] == _checksum(content)
