"""Channels on the routers, with AMT's tunnels from relays to the gateways of other sites."""

__all__: list[str] = []
