"""A page's sign of life. The script in `templates/notebook.html.j2` sends it."""

from datetime import UTC, datetime
from typing import Any

from jupyter_server.auth.decorator import ws_authenticated
from jupyter_server.base.handlers import JupyterHandler
from tornado.websocket import WebSocketHandler


class Pulse(JupyterHandler, WebSocketHandler):
    """Tells a page whether its kernel lives, and keeps that from being ended as idle.

    It is a WebSocket, since on a slow network a request would queue behind the page's scripts.
    """

    @ws_authenticated
    async def get(self) -> None:
        await super().get()

    def on_message(self, kernel_id: str | bytes) -> None:
        kernels: Any = self.kernel_manager  # its annotations lack what the server adds
        is_alive = kernel_id in kernels
        if is_alive:
            kernels.get_kernel(kernel_id).last_activity = datetime.now(UTC)
        self.write_message("alive" if is_alive else "gone")
