"""Codecs between frozen dataclasses and the bytes of standard protocols. They keep no state."""

__all__ = ["MalformedMessage", "family"]


class MalformedMessage(ValueError):
    """The peer's mistake: bytes that are not a valid message. Decoders raise nothing else."""
