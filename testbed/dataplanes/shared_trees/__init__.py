"""Bidirectional trees that many groups share, as under BEAM."""

__all__: list[str] = []
