"""Figures from observations: trees, outages, alarms, timelines, and where a stream stops."""

__all__: list[str] = []
