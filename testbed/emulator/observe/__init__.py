"""Watching a run: tracing a packet, captures, and whether the machine keeps up."""

__all__: list[str] = []
