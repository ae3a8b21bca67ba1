"""The second and later hosts of a Mininet switch, which join its site's LAN when first used."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.config.addressing import MOST_HOSTS, Addresses
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.sites.site import Site
from testbed.errors import BadInput


def host_addresses(own: Addresses, count: int) -> list[str]:
    if count > MOST_HOSTS:
        raise BadInput(f"a switch has addresses for {MOST_HOSTS} hosts, not {count}")
    return own.hosts(count)


def build_host(
    sandbox: Sandbox, site: Site, name: str, address: str, addresses: Sequence[str]
) -> Namespace:
    """Build a host on a site's LAN. `addresses` are those of all the site's hosts."""
    assert site.lan
    host = sandbox.namespace(name, site.host_sysctls)
    site.lan.add_host(host, address)
    connect_host(sandbox, site, host, address, addresses)
    return host


def connect_host(
    sandbox: Sandbox, site: Site, host: Namespace, address: str, addresses: Sequence[str]
) -> None:
    """Bring a host's interface up, for the first time or after it has been down."""
    site.connect_host(host, address)
    site.notice_carrier()
