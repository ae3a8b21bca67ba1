"""Making a sweep's runs, on this machine's cores or on a cluster."""

__all__: list[str] = []
