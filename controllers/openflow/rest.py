"""Serving the apps' REST interface, which only Ryu itself has.

It belongs to a root process, so it is guarded as the live page is. Every path begins with a token,
which keeps out the machine's other users; the checks of Host and Origin keep out other sites' pages
in the user's own browser.
"""

from __future__ import annotations

import secrets
import socket
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from controllers.openflow.framework import AppManager, hub
from controllers.openflow.user_apps import WSGI_MODULE

Application = Callable[[dict[str, Any], Callable[..., Any]], Iterable[bytes]]


def guarded(application: Application, token: str) -> Application:
    """Wrap an application so that it serves only local requests whose path has the token.

    The application sees its own paths, without the token.
    """

    def admit(request: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        given, slash, path = request.get("PATH_INFO", "").removeprefix("/").partition("/")
        host = request.get("HTTP_HOST", "")
        is_ours = host.partition(":")[0] in ("127.0.0.1", "localhost")
        is_same_origin = request.get("HTTP_ORIGIN") in (None, f"http://{host}")
        if secrets.compare_digest(given.encode(), token.encode()) and is_ours and is_same_origin:
            request.update(SCRIPT_NAME=f"/{token}", PATH_INFO=slash + path)
            return application(request, respond)
        respond("403 Forbidden", [("Content-Type", "text/plain")])
        return [b"Use the address that the testbed printed, with its token.\n"]

    return admit


def application() -> Application | None:
    """Return the WSGI application that the running apps have registered paths with, if any."""
    contexts = AppManager.get_instance().contexts.values()
    return next((c for c in contexts if type(c).__module__ == WSGI_MODULE), None)


def serve(application: Application, listener: int, token: str) -> None:
    """Serve an application in the background, on an inherited socket.

    Requests are not logged: they hold the token.
    """
    server = import_module("eventlet.wsgi").server
    hub.spawn(server, socket.socket(fileno=listener), guarded(application, token), log_output=False)
