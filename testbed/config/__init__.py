"""The checking of a user's options, which turns them into an `Experiment`."""

__all__ = ["settings"]
