"""The routers, and the links between them with their delays."""

__all__: list[str] = []
