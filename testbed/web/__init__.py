"""`--web`: a live page of a run, served on loopback."""

__all__: list[str] = []
