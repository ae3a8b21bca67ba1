"""Edge lists and matrices, which follow no standard, so that their layout is inferred."""

__all__: list[str] = []
