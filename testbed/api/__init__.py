"""`Testbed`: one run, and everything that the prompt can do to it."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = ["JOIN_TIMEOUT_S", "RECOVERY_TIMEOUT_S", "BadInput", "Name", "RunFailed", "Testbed"]
