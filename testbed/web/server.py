"""The page's server. It belongs to a root process, so it offers little, and to few.

It listens on loopback. Every path begins with a token, which keeps out the machine's other users;
the checks of Host and Origin keep out other sites' pages in the user's own browser.
"""

from __future__ import annotations

import logging
import secrets
import socket
import threading
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request, send_file, send_from_directory
from werkzeug.serving import make_server

from testbed.api.testbed import Testbed
from testbed.engine.threads import start_thread
from testbed.errors import BadInput, RunFailed
from testbed.prompt.commands import CHANGING, Commands
from testbed.web.view import View

_LOOPBACK = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_PACE_S = 0.1


def application(testbed: Testbed, view: View, token: str) -> Flask:
    app, commands = Flask(__name__, static_folder=None), Commands(testbed)
    app.config["MAX_CONTENT_LENGTH"] = 4096
    app.json.sort_keys = False  # type: ignore[attr-defined]

    @app.before_request
    def admit() -> None:
        given = request.path.split("/")[1].encode()
        is_ours = urlsplit(f"//{request.host}").hostname in (_LOOPBACK, "localhost")
        is_same_origin = request.origin in (None, f"http://{request.host}")
        if not (secrets.compare_digest(given, token.encode()) and is_ours and is_same_origin):
            abort(403)

    @app.after_request
    def confine(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(BadInput)
    @app.errorhandler(RunFailed)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        return {"text": f"error: {error}"}, 400

    @app.get(f"/{token}/")
    @app.get(f"/{token}/<name>")
    def static(name: str = "index.html") -> Response:
        return send_from_directory(_STATIC, name)

    @app.get(f"/{token}/plotly.js")
    def plotly() -> Response:
        spec = find_spec("plotly")
        assert spec and spec.origin
        return send_file(Path(spec.origin).parent / "package_data" / "plotly.min.js")

    @app.post(f"/{token}/command")
    def command() -> dict[str, Any]:
        line = request.json.get("line") if isinstance(request.json, dict) else None
        name, _, arguments = str(line).partition(" ")
        if name not in CHANGING:
            raise BadInput(f"the page takes only these commands: {', '.join(CHANGING)}")
        step = commands.parse(name, arguments)
        with testbed.lock:
            return {"text": step() or ""}

    @app.get(f"/{token}/find")
    def find() -> dict[str, Any]:
        return view.find(request.args.get("name", ""))

    app.add_url_rule(f"/{token}/graph", "graph", view.graph)
    app.add_url_rule(f"/{token}/state", "state", view.state)
    app.add_url_rule(f"/{token}/router/<name>", "router", view.router)
    app.add_url_rule(f"/{token}/as/<path:name>", "as", view.whole_as)
    app.add_url_rule(f"/{token}/link/<a>/<b>", "link", view.link)
    return app


class Page:
    """The live page's server, which takes its port at once and serves from `start` to `close`."""

    def __init__(self, testbed: Testbed, port: int = 0) -> None:
        self._testbed, self._view, token = testbed, View(testbed), secrets.token_urlsafe(24)
        try:
            listener = socket.create_server((_LOOPBACK, port))
        except (OSError, OverflowError) as error:
            raise BadInput(f"cannot serve the page on port {port}: {error}") from None
        with listener:
            port, app = listener.getsockname()[1], application(testbed, self._view, token)
            self._server = make_server(_LOOPBACK, port, app, threaded=True, fd=listener.fileno())
        self.url = f"http://{_LOOPBACK}:{port}/{token}/"
        self._closed = threading.Event()
        self._threads: list[threading.Thread] = []
        logging.getLogger("werkzeug").setLevel(logging.ERROR)  # It would print the token.

    def start(self, is_idle: Callable[[], bool] = lambda: True) -> None:
        """Start serving the page.

        A simulated run's time passes as real time does, whenever `is_idle`.
        """

        def pace() -> None:
            while not self._closed.wait(_PACE_S):
                if self._testbed.experiment.is_simulated and is_idle():
                    self._testbed.wait(_PACE_S)

        for job in lambda: self._server.serve_forever(_PACE_S), pace:
            self._threads.append(start_thread("page", job, self._testbed.engine.fail))

    def close(self) -> None:
        """Call before the run stops."""
        self._closed.set()
        if self._threads:
            self._server.shutdown()
        for thread in self._threads:
            thread.join()
        self._server.server_close()
        with self._testbed.lock:  # A command may be under way.
            pass
        self._view.close()
