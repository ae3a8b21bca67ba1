"""Every node is an OpenFlow switch, whose flows and groups a controller sets."""

__all__: list[str] = []
