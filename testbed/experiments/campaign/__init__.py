"""Fault campaigns. docs/internals/fault-campaigns.md gives the method."""

__all__: list[str] = []
