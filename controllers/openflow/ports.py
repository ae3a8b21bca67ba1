"""The OpenFlow ports of an xTR's bridge."""

LAN_PORT = 1
"""Towards the site's hosts."""
TUNNEL_PORT = 2
"""LISP encapsulation, to and from any RLOC."""
