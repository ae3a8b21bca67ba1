"""Failing each link and AS that carries a stream, to compare protection with repair."""

__all__: list[str] = []
