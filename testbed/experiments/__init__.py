"""The papers' experiments, a folder for each paper, and the sweeps and plots that they share."""

__all__: list[str] = []
