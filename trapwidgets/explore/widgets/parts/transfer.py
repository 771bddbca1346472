"""Buttons that carry a file between the kernel and the browser, also on Binder or under Voilà."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import traitlets

from trapwidgets.explore.files.archive import MAX_UNPACKED
from trapwidgets.explore.widgets.parts.scripted import Scripted

PIECE_BYTES = 2**18  # servers drop the connection at a message above their cap, often 1 MB

Deliver = Callable[[str, bytes | None], None]
"""Hands the browser a file's name and content; or None, if there is none after all."""


class Download(Scripted):
    """At a click, `produce` is called with the function that delivers its file."""

    label = traitlets.Unicode().tag(sync=True)

    def __init__(self, label: str, produce: Callable[[Deliver], None]) -> None:
        super().__init__("download.js", label=label)
        self.on_msg(lambda _, request, __: produce(partial(self._deliver, request["ticket"])))

    def _deliver(self, ticket: str, name: str, content: bytes | None) -> None:
        for first in range(0, len(content or b""), PIECE_BYTES):
            piece = memoryview(content or b"")[first : first + PIECE_BYTES]
            self.send({"ticket": ticket, "piece": True}, [piece])
        self.send({"ticket": ticket, "name": None if content is None else name})


class Upload(Scripted):
    """Asks for a file, piece by piece."""

    label = traitlets.Unicode().tag(sync=True)
    accept = traitlets.Unicode().tag(sync=True)
    piece_bytes = traitlets.Int(PIECE_BYTES).tag(sync=True)

    def __init__(
        self,
        label: str,
        accept: str,
        take: Callable[[io.BytesIO, str], None],
        complain: Callable[[ValueError], None],
    ) -> None:
        """`take` gets the whole file and its name, and `complain` any reason to refuse it."""
        super().__init__("download.js", label=label, accept=accept)
        self._take = take
        self._complain = complain
        self._file = io.BytesIO()
        self._name = ""
        self.on_msg(self._answer)

    def _answer(self, _: Any, request: dict[str, Any], buffers: list[bytes]) -> None:
        more = False
        try:
            more = self._add(request["name"], request["size"], request["offset"], b"".join(buffers))
        except ValueError as error:
            self._complain(error)
        finally:  # the button waits for an answer
            self.send({"ticket": request["ticket"], "more": more})

    def _add(self, name: str, size: int, offset: int, piece: bytes) -> bool:
        """Whether more of the file is to come."""
        if size > MAX_UNPACKED:
            raise ValueError(f"{name} is beyond the limit of {MAX_UNPACKED >> 20:,} MiB")
        if offset == 0:
            self._file = io.BytesIO()
            self._name = name
        if (name, offset) != (self._name, self._file.tell()):
            raise ValueError(f"{name} did not arrive whole; open it again")
        self._file.write(piece)
        if self._file.tell() < size:
            return True
        file = self._file
        self._file = io.BytesIO()
        file.seek(0)
        self._take(file, name)
        return False
