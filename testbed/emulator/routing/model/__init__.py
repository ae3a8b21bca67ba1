"""`--bgp model`: no speaker runs, and the simulator's model of BGP writes the kernels' routes.

`routing` follows the sessions. For each change of theirs, `schedule` works out when each route
changes, and the process in `writer` changes it then, by the netlink messages of `kernel_routes`.
"""

__all__: list[str] = []
