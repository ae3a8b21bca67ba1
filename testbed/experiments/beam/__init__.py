"""The BEAM paper's experiment."""

__all__: list[str] = []
