"""Voilà, with a front page, on copies of the notebooks that a class needs."""

import os
import secrets
import signal
import socket
import sys
import tempfile
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import quote

import jinja2
import psutil
import traitlets
from jupyter_server.base.handlers import JupyterHandler
from jupyter_server.serverapp import ServerApp
from jupyter_server.utils import url_path_join
from tornado import web
from traitlets.config import Config
from voila.app import Voila

from classroom.pages import EXPLORERS, lesson_titles, write_notebooks
from classroom.pulse import Pulse

_EVERY_INTERFACE = "0.0.0.0"
_TEMPLATES = str(Path(__file__).with_name("templates"))
_DEFAULTS = {
    "VoilaExporter": {"template_file": "notebook.html.j2"},
    # Voilà may not notice that a page has closed. An open page's pulse counts as activity.
    "MappingKernelManager": {"cull_idle_timeout": 60, "cull_interval": 10},
    # A kernel that was started again would have none of its page's widgets.
    "KernelRestarter": {"restart_limit": 0},
    # It would hand out files without asking for the token, and take a template from the address.
    "VoilaConfiguration": {"file_allowlist": [], "allow_template_override": "NO"},
    # Whoever has the token could otherwise set a password.
    "PasswordIdentityProvider": {"allow_password_change": False},
}
# Voilà's pages would wait for icons from the internet, which they do not need.
_OWN_STYLES_ONLY = "frame-ancestors 'self'; style-src 'self' 'unsafe-inline'"
# One student's sweep must not take all cores.
_ONE_CORE = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LOKY_MAX_CPU_COUNT")


class FrontPage(JupyterHandler):
    """Needs no kernel, so it costs nothing to leave it open."""

    @web.authenticated
    def get(self) -> None:
        links = {"lessons": lesson_titles(), "explorers": EXPLORERS.items()}
        self.write(self.render_template("front.html", **links))


class Classroom(Voila):
    description = "Serves the explorers and the lessons. All of Voilà's options apply."
    option_description = ""  # Voilà's asks for a notebook
    examples = "./run classroom --room --port=8866"
    flags: ClassVar[dict[str, Any]] = Voila.flags | {
        "room": ({"Classroom": {"room": True}}, "Serve other computers too, behind a token.")
    }
    room = traitlets.Bool(False, config=True, help="Serve other computers too, behind a token.")

    @traitlets.default("ip")
    def _default_ip(self) -> str:
        return _EVERY_INTERFACE if self.room else "localhost"

    @traitlets.default("token")
    def _default_token(self) -> str | None:
        return secrets.token_hex(6) if self.room else None  # short enough to copy from a board

    @traitlets.default("open_browser")
    def _default_open_browser(self) -> bool:
        return not self.room

    @traitlets.validate("base_url")
    def _between_slashes(self, proposal: dict[str, str]) -> str:
        return url_path_join("/", proposal["value"], "/")

    @property
    def display_url(self) -> str:
        """For a room, whole addresses to hand out. Voilà's own would hide the token."""
        if not self.room or self.custom_display_url:
            return super().display_url
        hosts = _own_addresses() if self.ip in ("", _EVERY_INTERFACE) else [self.ip]
        query = f"?token={quote(self.token, safe='')}" if self.token else ""
        return "\n".join(f"http://{host}:{self.port}{self.base_url}{query}" for host in hosts)

    def initialize(self, argv: list[str] | None = None) -> None:
        self.update_config(Config(_DEFAULTS))
        super().initialize(argv)
        if self.extra_args:
            self.exit(f"The classroom has its own notebooks, and takes no {self.extra_args[0]!r}.")

    def setup_template_dirs(self) -> None:
        super().setup_template_dirs()
        self.template_paths.append(_TEMPLATES)  # for the notebooks' pages

    def init_settings(self) -> dict[str, Any]:
        settings = super().init_settings()
        templates = settings["jinja2_env"]  # for all other pages
        ours = jinja2.FileSystemLoader(_TEMPLATES)
        templates.loader = jinja2.ChoiceLoader([ours, templates.loader])
        headers = {"Content-Security-Policy": _OWN_STYLES_ONLY}
        return settings | {"headers": headers, "compress_response": True}

    def init_handlers(self) -> list[Any]:
        root = self.server_url
        index = url_path_join(root, "voila/render/index.ipynb")  # the notebooks link to it
        explorer = url_path_join(self.base_url, "voila/render/explorer.ipynb")
        to_explorer = (root, web.RedirectHandler, {"url": explorer, "permanent": False})
        first = (root, FrontPage) if self.room else to_explorer
        pulse = (url_path_join(root, "pulse"), Pulse)
        # Voilà leaves the base URL out of these.
        login = [
            (url_path_join(root, path), handler)
            for path, handler in self.identity_provider.get_handlers()
        ]
        return [first, (index, FrontPage), pulse, *login, *super().init_handlers()]

    def start(self) -> None:
        # A page holds 15 open files. Jupyter's server raises their limit, and Voilà does not.
        ServerApp(parent=self).init_resources()
        _stop_with_the_terminal()
        with tempfile.TemporaryDirectory(prefix="classroom-") as folder:
            self.root_dir = str(Path(folder, "notebooks"))
            write_notebooks(Path(self.root_dir))
            os.environ["TMPDIR"] = folder  # for the kernels, so that no upload outlasts the class
            if self.room:
                for name in _ONE_CORE:
                    os.environ.setdefault(name, "1")
            super().start()


def _stop_with_the_terminal() -> None:
    """End in good order when it closes, unless `nohup` has asked to go on."""
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))


def _own_addresses() -> list[str]:
    """Those by which other computers may reach this one."""
    addresses = [
        entry.address
        for entries in psutil.net_if_addrs().values()
        for entry in entries
        if entry.family == socket.AF_INET and not entry.address.startswith("127.")
    ]
    return addresses or ["localhost"]
