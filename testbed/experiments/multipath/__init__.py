"""The multipath paper's experiment."""

__all__: list[str] = []
