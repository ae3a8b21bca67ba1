"""Turning a sweep's file into its cases, and the files that their runs need."""

__all__: list[str] = []
