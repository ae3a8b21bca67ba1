"""What hangs off a router, and the traffic that its hosts send and receive."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = ["Site", "build_site"]
