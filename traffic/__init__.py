"""What hosts do: send a stream, join it, and account for what arrives."""

__all__ = ["trace"]
