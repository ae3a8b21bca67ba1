"""BGP and BFD, under BIRD or FRR."""

__all__: list[str] = []
