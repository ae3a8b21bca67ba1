"""`results.json`: its sections, its schema, and collecting it from a run."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = [
    "SCHEMA",
    "channel",
    "control",
    "description",
    "join_ms",
    "overlay",
    "receiver",
    "receivers",
    "settings",
    "spread",
    "topology",
    "traced",
    "unstarted",
]
