"""The ways of forwarding a stream. Each has a folder, with a `PLANE` for each engine."""

__all__ = ["forwarder", "router_tables"]
