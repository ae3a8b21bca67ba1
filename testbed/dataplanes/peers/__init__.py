"""An overlay of end hosts, with IP multicast inside each island."""

__all__: list[str] = []
