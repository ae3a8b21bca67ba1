"""From a sweep's file to its cases, and the files that their runs need."""

__all__: list[str] = []
