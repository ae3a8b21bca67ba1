"""The same agents as in the emulator, run from an event queue. It needs no root and no Linux."""

__all__ = ["forwarding", "plane"]
