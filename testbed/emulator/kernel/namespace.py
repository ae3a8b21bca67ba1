"""Network namespaces. None has a name that the machine can see, so nothing is left to clean up."""

from __future__ import annotations

import os
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from testbed.emulator.kernel import linux, sysctls

CURRENT = "/proc/thread-self/ns/net"
MOST_CONTROL_SOCKETS = 512

_SYSCTLS = {
    "ipv4/conf/all/rp_filter": 0,  # Routes are not symmetric.
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/ip_default_ttl": 255,
    "ipv6/conf/all/disable_ipv6": 1,  # Interfaces that come later too.
}
WITH_IPV6 = {
    "ipv6/conf/all/disable_ipv6": 0,
    "ipv6/conf/default/disable_ipv6": 1,  # An interface has it once we give it an address.
    "ipv6/conf/default/addr_gen_mode": 1,  # The kernel makes no link-local address of its own.
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/accept_ra": 0,
    "ipv6/conf/default/router_solicitations": 0,
    "ipv6/conf/default/hop_limit": 255,
}
"""The settings of a namespace that is to have IPv6 addresses."""


@contextmanager
def returning() -> Iterator[None]:
    """Bring the calling thread back to its network namespace after a block."""
    home = os.open(CURRENT, os.O_RDONLY)
    try:
        yield
    finally:
        linux.enter_network(home)
        os.close(home)


class _ControlSocket(socket.socket):
    """It closes with its last user, so it can leave the cache while another thread asks on it."""

    def __del__(self) -> None:
        self.close()


_controls: dict[Namespace, socket.socket] = {}
_controls_lock = threading.Lock()


class Namespace:
    """A network namespace. It holds a descriptor, which keeps the namespace alive until `close`."""

    def __init__(self, name: str, path: str) -> None:
        self.name = name
        self.descriptor = os.open(path, os.O_RDONLY)

    @staticmethod
    def create(name: str, settings: Mapping[str, int]) -> Namespace:
        with returning():
            linux.unshare(linux.CLONE_NEWNET)
            namespace = Namespace(name, CURRENT)
        namespace.configure(settings)
        return namespace

    def configure(self, settings: Mapping[str, int]) -> None:
        self.sysctl({**_SYSCTLS, **settings})
        linux.set_interface_up(self.control, "lo", True)

    @property
    def path(self) -> str:
        """Return the path at which other processes can open the namespace."""
        return f"/proc/{os.getpid()}/fd/{self.descriptor}"

    @contextmanager
    def opened(self) -> Iterator[int]:
        """Yield a descriptor of the namespace."""
        yield self.descriptor

    def enter(self) -> None:
        """Move the calling thread here for good."""
        with self.opened() as descriptor:
            linux.enter_network(descriptor)

    @contextmanager
    def entered(self) -> Iterator[None]:
        with returning():
            self.enter()
            yield

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """Return a socket that stays in this namespace, whichever thread uses it."""
        with self.entered():
            return socket.socket(family, kind, protocol)

    @property
    def control(self) -> socket.socket:
        """Return an rtnetlink socket, which also serves for interface ioctls. Do not keep it."""
        with _controls_lock:
            if (control := _controls.pop(self, None)) is None:
                with self.entered():
                    control = _ControlSocket(socket.AF_NETLINK, socket.SOCK_RAW)
                if len(_controls) >= MOST_CONTROL_SOCKETS:
                    del _controls[next(iter(_controls))]
            _controls[self] = control
        return control

    def sysctl(self, values: Mapping[str, int]) -> None:
        with self.entered():
            sysctls.write(values)

    def read(self, table: str) -> str:
        """Return a file of /proc/net, as this namespace sees it."""
        with self.entered():
            return Path("/proc/thread-self/net", table).read_text()

    def close(self) -> None:
        with _controls_lock:
            if control := _controls.pop(self, None):
                control.close()
        if (descriptor := vars(self).pop("descriptor", None)) is not None:
            os.close(descriptor)


class MountedNamespace(Namespace):
    """A network namespace that a mount keeps alive.

    It takes no descriptor, so a run can have any number.
    """

    def __init__(self, name: str, path: str) -> None:
        self.name, self._path = name, path

    @property
    def path(self) -> str:
        return self._path

    @cached_property
    def descriptor(self) -> int:  # type: ignore[override]
        """Return a descriptor of the namespace. It stays open, so prefer `opened`."""
        return os.open(self._path, os.O_RDONLY)

    @contextmanager
    def opened(self) -> Iterator[int]:
        descriptor = os.open(self._path, os.O_RDONLY)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
