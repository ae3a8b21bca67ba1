"""Mininet's topologies as ours, and ours as Mininet's. Mininet itself is imported only on use."""

__all__ = ["export", "load"]
