"""Every paper's experiments, and the page that sets our figures beside the papers' claims."""

__all__: list[str] = []
