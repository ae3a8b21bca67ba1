"""A coded stream, spread over labelled paths."""

__all__: list[str] = []
