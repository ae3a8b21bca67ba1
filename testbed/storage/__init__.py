"""Files that belong to the user: the run folder, and CSV."""

__all__: list[str] = []
