"""The commands that a user gives to a running testbed, typed or from a script."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = ["FROM_MININET", "NODE", "Prompt", "line_so_far", "python_errors"]
