"""The Island Multicast paper's experiment."""

__all__: list[str] = []
