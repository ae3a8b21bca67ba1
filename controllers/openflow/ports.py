"""The OpenFlow ports of an xTR's bridge."""

LAN_PORT = 1
"""The switch's port towards the site's hosts."""
TUNNEL_PORT = 2
"""The switch's port for LISP encapsulation, to and from any RLOC."""
