"""Real multicast daemons on the routers."""

__all__: list[str] = []
