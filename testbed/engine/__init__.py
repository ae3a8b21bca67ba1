"""What the two engines have in common, which is all that the upper floors know of them."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = [
    "FIRST_GROUP",
    "Client",
    "Engine",
    "Hop",
    "LinkCounts",
    "Observer",
    "Result",
    "Stream",
    "Task",
    "Trace",
    "observations",
    "plane",
]
