"""The data plane in which every node is an OpenFlow switch that a controller programs."""

__all__: list[str] = []
