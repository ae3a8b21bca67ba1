"""The GCMR paper's experiments: the Virtual Wall, large maps, and two ways to repair a tree."""

__all__: list[str] = []
