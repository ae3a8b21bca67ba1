"""The Lcast paper's experiments: simulated at full size, and emulated under replayed traces."""

__all__: list[str] = []
