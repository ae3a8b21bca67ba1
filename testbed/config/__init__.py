"""From the options that a user gives to a checked `Experiment`."""

__all__ = ["settings"]
