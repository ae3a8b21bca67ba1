"""Seeded generators of Internet-like graphs."""

__all__ = ["internet", "pops", "transit_stub"]
