"""What runs on the network beside the first stream: clients, a trace's replay, a paper's load."""

from testbed.compat import moved_names

__getattr__ = moved_names(__name__)  # It finds the names from when this was one module.
__all__ = ["Workload", "plan"]
