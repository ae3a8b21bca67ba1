"""Measuring what users' programs send, from its packets at the hosts and on the links."""

__all__: list[str] = []
