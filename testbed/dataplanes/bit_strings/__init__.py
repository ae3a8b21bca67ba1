"""BIER: a packet names its receivers in a bit string."""

__all__: list[str] = []
