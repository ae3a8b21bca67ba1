"""The run as a Mininet network."""

__all__: list[str] = []
