"""Seeded generators of Internet-like graphs."""
