"""The tables of a large map, which come from distances, against the routes as announced."""

from testbed.engine.stable_paths import NO_ROUTE, StablePaths
from topologies import load, routes_to


def test_a_large_maps_tables_are_the_announced_routes():
    topology = load("internet:1100")
    nodes, out = list(topology.nodes), list(topology.links)[::7]
    working = topology.without(links=[(link.a, link.b) for link in out])
    paths = StablePaths(topology, "shortest", out)
    for destination in nodes[::200]:
        hops = zip(nodes, paths.next_hops(destination), strict=True)
        ours = {node: nodes[rank] for node, rank in hops if rank != NO_ROUTE}
        routes = routes_to(working, destination)
        assert ours == {node: route.next_hop or node for node, route in routes.items()}
        assert len(ours) < len(nodes)
