"""The emulator: real packets between Linux routers, in namespaces that the run owns."""

__all__ = ["plane"]
