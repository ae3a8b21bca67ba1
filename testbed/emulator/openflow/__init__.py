"""Open vSwitch, and a network in which every node is one."""

__all__: list[str] = []
