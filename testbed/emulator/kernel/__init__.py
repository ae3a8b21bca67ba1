"""Linux: system calls, netlink, namespaces, eBPF, and the run's processes."""

__all__: list[str] = []
