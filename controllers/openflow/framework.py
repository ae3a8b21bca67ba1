"""The OpenFlow framework: os-ken, or Ryu itself if `TESTBED_FRAMEWORK` is `ryu`.

Importing this module settles the choice for the whole process: from then on, `import ryu...` and
`import os_ken...` both give the chosen framework.

Import it first. Under Ryu it patches the standard library for eventlet, as `ryu-manager` does,
so that a thread waiting in `selectors`, on a socket or on a lock lets the apps run; a name bound
or an object made earlier blocks them all. eventlet's selector never reports descriptor 0: watch a
duplicate. Under os-ken, handlers run on real threads. `threading` and `queue` work under both.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import closing
from importlib import import_module, metadata
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

__all__ = [
    "CONFIG_DISPATCHER",
    "DEAD_DISPATCHER",
    "HANDSHAKE_DISPATCHER",
    "MAIN_DISPATCHER",
    "NAME",
    "VERSION",
    "AppManager",
    "EventBase",
    "RyuApp",
    "hub",
    "ofp_event",
    "ofproto_v1_3",
    "ofproto_v1_3_parser",
    "set_ev_cls",
    "start_apps",
]

_PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}

NAME = os.environ.get("TESTBED_FRAMEWORK") or "os-ken"
if NAME not in _PACKAGES:
    raise ImportError(f"TESTBED_FRAMEWORK must be os-ken or ryu, not {NAME!r}")
VERSION = metadata.version(NAME)


class _Alias(Loader):
    """Answers an import from the other framework with the same module of the chosen one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package = name.partition(".")[0]
        is_other = package in _PACKAGES.values() and package != _PACKAGES[NAME]
        return ModuleSpec(name, self) if is_other else None

    def exec_module(self, module: ModuleType) -> None:
        _, dot, rest = module.__name__.partition(".")
        sys.modules[module.__name__] = import_module(_PACKAGES[NAME] + dot + rest)


def _prepare_ryu() -> None:
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")  # Slow to import, and of no use here.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of eventlet's retirement, and of Ryu's old syntax.
        import_module("eventlet").monkey_patch()
        # Ryu's web server imports this name, which eventlet has dropped.
        vars(import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", object())
        names = vars(import_module("ryu.base.app_manager"))
    names["OSKenApp"] = names["RyuApp"]


def _prepare_os_ken() -> None:
    # Its threads cannot be stopped, and must not keep the process alive.
    (threads := import_module("os_ken.lib.hub")).HubThread.daemon = True
    vars(threads)["Event"] = threading.Event  # Its own never times out, so LLDP is sent only once.
    names = vars(import_module("os_ken.base.app_manager"))
    names["RyuApp"] = names["OSKenApp"]


sys.meta_path.insert(0, _Alias())
if NAME == "ryu":
    _prepare_ryu()
else:
    _prepare_os_ken()

# ruff: noqa: E402
from ryu.base.app_manager import AppManager, RyuApp
from ryu.controller import ofp_event, ofp_handler
from ryu.controller.controller import Datapath
from ryu.controller.event import EventBase
from ryu.controller.handler import (
    CONFIG_DISPATCHER,
    DEAD_DISPATCHER,
    HANDSHAKE_DISPATCHER,
    MAIN_DISPATCHER,
    get_dependent_services,
    set_ev_cls,
)
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3, ofproto_v1_3_parser


class _UnixConnection:
    """A unix socket that puts up with `Datapath` setting `TCP_NODELAY` on it."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def setsockopt(self, *option: int) -> None:
        pass


class _Switch(Datapath):
    def _recv_loop(self) -> None:
        try:
            super()._recv_loop()
        finally:
            # os-ken reports a switch dead only once the sending thread has ended: wake it.
            self.send(b"", close_socket=True)


class _Handshaker(ofp_handler.OFPHandler):
    """The framework's OpenFlow handler, without its TCP listeners."""

    def start(self) -> None:
        RyuApp.start(self)


def _serve_switch(connection: Any, address: object) -> None:
    with closing(_Switch(_UnixConnection(connection), address)) as switch:
        switch.serve()


def start_apps(apps: Sequence[type[RyuApp]], socket_path: str) -> list[RyuApp]:
    """Start an instance of each of `apps`, with the contexts and services that it asks for.

    On return, switches can connect to the new unix socket `socket_path`, and nowhere else. The
    apps run in the background until the process ends. Call this once in a process.
    """
    server = hub.StreamServer((str(Path(socket_path).absolute()), 0), _serve_switch)

    manager = AppManager.get_instance()
    for app in apps:
        manager.contexts_cls.update(app.context_iteritems())
    users = [*apps, *manager.contexts_cls.values()]
    manager.load_apps(sorted({name for user in users for name in get_dependent_services(user)}))
    manager.applications_cls[ofp_handler.__name__] = _Handshaker
    # An app may be named twice, or be another's context or service as well.
    apps = [_Handshaker if app is ofp_handler.OFPHandler else app for app in apps]
    loaded = {*manager.applications_cls.values(), *manager.contexts_cls.values()}
    own = {f"{app.__module__}.{app.__name__}": app for app in apps if app not in loaded}
    manager.applications_cls.update(own)
    manager.instantiate_apps(**manager.create_contexts())

    hub.spawn(server.serve_forever)
    instances = {type(instance): instance for instance in manager.applications.values()}
    return [instances[app] for app in apps]
