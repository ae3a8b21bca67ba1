"""The processes that run a protocol's agents over real sockets."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = ["Agents", "AsPaths", "station", "tables"]
