"""Native multicast: each router has state for a channel, and checks the way that it came."""

__all__: list[str] = []
