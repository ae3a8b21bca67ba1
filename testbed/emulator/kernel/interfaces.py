"""Making and configuring interfaces over rtnetlink.

A request takes microseconds, where starting `ip` takes milliseconds, and a large run makes
sixty thousand.
"""

from __future__ import annotations

import struct
from ipaddress import ip_network

from controllers.wire.family import IPV4, Family, Network, family_of
from testbed.config import addressing
from testbed.config.addressing import packed_mac_for
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.linux import attribute
from testbed.emulator.kernel.namespace import Namespace
from testbed.errors import RunFailed

HEADROOM = 100
"""How much the MTU between routers exceeds the hosts', to leave room for an encapsulation."""
MTU = 1500 + HEADROOM
EVERYWHERE = "0.0.0.0/0"

SITE_INTERFACE = addressing.SITE_INTERFACE
"""What a router calls its interface towards its own site."""
HOST_INTERFACE = "eth0"
XTR_LAN = "lan"
ROUTER_LAN = "lan0"
"""The interface by which a router's own programs are on its site's LAN."""

_RTM_NEWLINK, _RTM_SETLINK, _RTM_NEWLINKPROP = 16, 19, 108
_RTM_NEWADDR, _RTM_DELADDR, _RTM_NEWROUTE, _RTM_NEWNEIGH = 20, 21, 24, 28
_RTM_NEWRULE, _FRA_PRIORITY, _FRA_FWMARK, _TO_TABLE, _UNREACHABLE = 32, 6, 10, 1, 7
_ACK, _REPLACE, _CREATE = 0x4, 0x100, 0x400
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_NET_NS_FD = 1, 3, 4, 18, 28
_IFLA_LINK, _IFLA_NUM_TX_QUEUES, _IFLA_NUM_RX_QUEUES = 5, 31, 32
_IFLA_MASTER, _IFLA_PROP_LIST, _IFLA_ALT_IFNAME, _NESTED = 10, 52, 53, 0x8000
_IFLA_BR_MCAST_SNOOPING, _AF_BRIDGE, _NUD_NOARP, _NTF_MASTER = 23, 7, 0x40, 0x4
_IFLA_INFO_KIND, _IFLA_INFO_DATA, _VETH_INFO_PEER = 1, 2, 1
_IFA_ADDRESS, _IFA_LOCAL, _IFA_F_NODAD = 1, 2, 0x2
_LINK_LOCAL_LENGTH = 64
_NDA_DST, _NDA_LLADDR, _NUD_PERMANENT = 1, 2, 0x80
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PRIORITY = 1, 4, 5, 6
_MAIN_TABLE, _LOCAL_TABLE, _SET_AT_BOOT = 254, 255, 3
_SCOPE_UNIVERSE, _SCOPE_LINK, _SCOPE_HOST = 0, 253, 254
_UNICAST, _LOCAL, _MULTICAST = 1, 2, 5


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, struct.pack("I", value))


def _address(kind: int, address: str) -> bytes:
    return attribute(kind, family_of(address).pack(address))


def _packed(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def _mac(kind: int, address: str) -> bytes:
    return attribute(kind, packed_mac_for(address))


def _name(kind: int, name: str) -> bytes:
    return attribute(kind, name.encode() + b"\0")


def _link(index: int, flags: int = 0) -> bytes:
    return struct.pack("4xiII", index, flags, flags)


def _request(namespace: Namespace, what: str, kind: int, body: bytes, flags: int) -> None:
    try:
        linux.netlink_ask(namespace.control, kind, body, flags)
    except OSError as error:
        raise RunFailed(f"cannot {what} in {namespace.name}: {error.strerror}") from None


def add_veth(
    a: Namespace, a_name: str, b: Namespace, b_name: str, index: int, b_index: int | None = None
) -> None:
    """Make a veth pair, whose ends get `index` and, by default, the one after it.

    Ends with the same index would have their carrier changes announced up to a second late.
    """

    def end(name: str, index: int) -> bytes:
        queues = _number(_IFLA_NUM_TX_QUEUES, 1) + _number(_IFLA_NUM_RX_QUEUES, 1)
        return _link(index) + _name(_IFLA_IFNAME, name) + queues

    with b.opened() as far_home:
        peer = attribute(
            _VETH_INFO_PEER, end(b_name, b_index or index + 1) + _number(_IFLA_NET_NS_FD, far_home)
        )
        kind = attribute(_IFLA_INFO_KIND, b"veth") + attribute(_IFLA_INFO_DATA, peer)
        body = end(a_name, index) + attribute(_IFLA_LINKINFO, kind)
        _request(a, f"create {a_name}", _RTM_NEWLINK, body, _ACK | _CREATE)


def add_macvlan(owner: Namespace, shared: str, guest: Namespace, name: str) -> None:
    """Give `guest` an interface that shares the link of one of `owner`'s."""
    parent = _number(_IFLA_LINK, linux.interface_index(owner.control, shared))
    kind = attribute(_IFLA_LINKINFO, attribute(_IFLA_INFO_KIND, b"macvlan"))
    with guest.opened() as home:
        body = _link(0) + _name(_IFLA_IFNAME, name) + parent + _number(_IFLA_NET_NS_FD, home) + kind
        what = "create a macvlan (it needs the kernel's `macvlan` module)"
        _request(owner, what, _RTM_NEWLINK, body, _ACK | _CREATE)


def add_bridge(namespace: Namespace, name: str, index: int) -> None:
    """Make a bridge that sends multicast to every port."""
    settings = attribute(_IFLA_INFO_DATA, attribute(_IFLA_BR_MCAST_SNOOPING, b"\0"))
    kind = attribute(_IFLA_LINKINFO, attribute(_IFLA_INFO_KIND, b"bridge") + settings)
    body = _link(index) + _name(_IFLA_IFNAME, name) + kind
    what = "create a bridge (it needs the kernel's `bridge` module)"
    _request(namespace, what, _RTM_NEWLINK, body, _ACK | _CREATE)


def add_multicast_table(router: Namespace, family: Family) -> None:
    """Have a lookup of a multicast route use the table for those, and no other."""
    what = "add a routing rule (it needs the kernel's multiple routing tables)"
    for priority, action in enumerate((_TO_TABLE, _UNREACHABLE), 1):
        table = linux.MULTICAST_TABLE * (action == _TO_TABLE)
        body = struct.pack("B3xB2xB4x", family.socket_family, table, action)
        body += _number(_FRA_PRIORITY, priority) + _number(_FRA_FWMARK, linux.MULTICAST_MARK)
        _request(router, what, _RTM_NEWRULE, body, _ACK | _CREATE)


class Interface:
    """A network interface that exists already.

    Each method replaces what it finds, so it can be repeated.

    An address may be of either family. IPv6 needs a namespace that was made `WITH_IPV6`.
    """

    def __init__(self, namespace: Namespace, name: str) -> None:
        self._namespace, self._name = namespace, name
        self._index = linux.interface_index(namespace.control, name)

    def bring_up(self, mtu: int = MTU, mac_of: str | None = None) -> None:
        settings = _number(_IFLA_MTU, mtu) + (_mac(_IFLA_ADDRESS, mac_of) if mac_of else b"")
        self._request(_RTM_SETLINK, _link(self._index, linux.IFF_UP) + settings)

    def set_mac(self, mac: str) -> None:
        self._request(_RTM_SETLINK, _link(self._index) + attribute(_IFLA_ADDRESS, _packed(mac)))

    def move(self, home: Namespace, name: str) -> None:
        """Move the interface to another namespace, where it has this name and the same index."""
        with home.opened() as descriptor:
            place = _number(_IFLA_NET_NS_FD, descriptor) + _name(_IFLA_IFNAME, name)
            self._request(_RTM_SETLINK, _link(self._index) + place)

    def add_name(self, name: str) -> None:
        """Give the interface an alternative name, once. Linux has those from 5.5 on."""
        names = attribute(_IFLA_PROP_LIST | _NESTED, _name(_IFLA_ALT_IFNAME, name))
        self._request(_RTM_NEWLINKPROP, _link(self._index) + names)

    def join_bridge(self, bridge_index: int, address: str) -> None:
        """Make the interface the bridge's port for `address`, which need not speak to be found."""
        self._request(_RTM_SETLINK, _link(self._index) + _number(_IFLA_MASTER, bridge_index))
        header = struct.pack("BxxxiHBx", _AF_BRIDGE, self._index, _NUD_NOARP, _NTF_MASTER)
        self._request(_RTM_NEWNEIGH, header + _mac(_NDA_LLADDR, address))

    def add_address(self, address: str, length: int) -> None:
        """Add an address, and with an IPv6 one its link-local address. Going down removes both."""
        family, lengths = family_of(address), {address: length}
        if family is not IPV4 and self._name != "lo":
            self._namespace.sysctl({f"ipv6/conf/{self._name}/disable_ipv6": 0})
            lengths = {family.on_link(address): _LINK_LOCAL_LENGTH, **lengths}
        flags = 0 if family is IPV4 else _IFA_F_NODAD
        for each, bits in lengths.items():
            header = struct.pack("BBBxI", family.socket_family, bits, flags, self._index)
            body = header + _address(_IFA_LOCAL, each) + _address(_IFA_ADDRESS, each)
            self._request(_RTM_NEWADDR, body)

    def remove_address(self, address: str, length: int) -> None:
        header = struct.pack("BBxxI", family_of(address).socket_family, length, self._index)
        body = header + _address(_IFA_LOCAL, address)
        _request(self._namespace, f"configure {self._name}", _RTM_DELADDR, body, _ACK)

    def add_neighbour(self, address: str, mac: str | None = None) -> None:
        """Add a permanent entry for an address, and for its link-local one.

        Permanent entries do not count against the neighbour table that all namespaces share.
        """
        family = family_of(address)
        header = struct.pack("BxxxiHxx", family.socket_family, self._index, _NUD_PERMANENT)
        owner = attribute(_NDA_LLADDR, _packed(mac) if mac else packed_mac_for(address))
        for each in {address, family.on_link(address)}:
            self._request(_RTM_NEWNEIGH, header + _address(_NDA_DST, each) + owner)

    def connect(self, address: str, length: int, far_end: str, mtu: int = MTU) -> None:
        """Bring the interface up as one end of a link."""
        self.bring_up(mtu, mac_of=address)
        self.add_address(address, length)
        self.add_neighbour(far_end)

    def notice_carrier(self) -> None:
        """Let the interface send now, if the far end of its veth pair came up after it did.

        It drops all until the kernel gets to the news, in a queue that the whole machine shares.
        The end of a large run fills that for minutes. Since Linux 6.8, asking jumps the queue.
        """
        linux.link_info(self._namespace.control, self._index)

    def add_route(self, prefix: str | Network, via: str | None = None, metric: int = 0) -> None:
        more = _number(_RTA_PRIORITY, metric) + (_address(_RTA_GATEWAY, via) if via else b"")
        self._route(prefix, _MAIN_TABLE, _SCOPE_UNIVERSE if via else _SCOPE_LINK, _UNICAST, more)

    def add_default_route(self, via: str) -> None:
        self.add_route(EVERYWHERE if family_of(via) is IPV4 else "::/0", via)

    def attract_multicast(self, family: Family) -> None:
        """Make this the interface that programs send and join by, unless they name another."""
        if family is IPV4:
            self.add_route(family.groups, metric=1)  # Scripts for Mininet add one with metric 0.
        else:  # Every interface has such a route, in this table, with the metric 256.
            first = _number(_RTA_PRIORITY, 1)
            self._route(family.groups, _LOCAL_TABLE, _SCOPE_UNIVERSE, _MULTICAST, first)

    def claim(self, prefix: str | Network) -> None:
        """Make every address of `prefix` the namespace's own."""
        self._route(prefix, _LOCAL_TABLE, _SCOPE_HOST, _LOCAL)

    def _route(
        self, prefix: str | Network, table: int, scope: int, kind: int, more: bytes = b""
    ) -> None:
        network = ip_network(prefix)
        fields = (
            family_of(str(prefix)).socket_family,
            network.prefixlen,
            table,
            _SET_AT_BOOT,
            scope,
            kind,
        )
        destination = attribute(_RTA_DST, network.network_address.packed)
        body = struct.pack("BBxxBBBB4x", *fields) + destination + _number(_RTA_OIF, self._index)
        self._request(_RTM_NEWROUTE, body + more)

    def _request(self, kind: int, body: bytes) -> None:
        _request(self._namespace, f"configure {self._name}", kind, body, _ACK | _CREATE | _REPLACE)
