"""A sweep's means, differences and checks, as tables, plots and a page."""

__all__: list[str] = []
