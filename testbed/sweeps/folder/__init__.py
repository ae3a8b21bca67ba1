"""What a sweep keeps, so that it can resume and be repeated."""

__all__: list[str] = []
