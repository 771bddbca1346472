"""Files that are packed with gzip."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_GZIP = b"\x1f\x8b"
_CHUNK = 2**20


def plain_name(path: Path) -> Path:
    """The path without a last suffix of .gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """The file itself; or if it is packed, a temporary copy of at most `limit` bytes."""
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP)) == _GZIP
    if not is_packed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked" + plain_name(path).suffix)
        with copy.open("wb") as target:
            for chunk in _chunks(path):
                if target.tell() + len(chunk) > limit:
                    raise ValueError(f"it unpacks to more than the limit of {limit:,} bytes")
                target.write(chunk)
        yield copy


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as source:
            while chunk := source.read(_CHUNK):
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is cut short or damaged ({error})") from None
