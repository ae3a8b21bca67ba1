"""The Ryu apps, and the only code of ours that imports an OpenFlow framework."""

__all__ = ["app", "coordinator"]
