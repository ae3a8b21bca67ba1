"""AS graphs: the model, generators, file readers, and the algorithms that measure against them."""

from topologies.catalogue import BUILT_IN, load
from topologies.domains import with_domains
from topologies.endpoints import choose_endpoints
from topologies.export import to_json
from topologies.mininet.export import to_mininet, to_mininet_script
from topologies.model import HostLink, Link, Node, Relationship, Topology, TopologyError, as_name
from topologies.routing import POLICIES, Role, Route, neighbour_role, path_from, routes_to
from topologies.steiner import SteinerTree, steiner_tree

__all__ = [
    "BUILT_IN",
    "POLICIES",
    "HostLink",
    "Link",
    "Node",
    "Relationship",
    "Role",
    "Route",
    "SteinerTree",
    "Topology",
    "TopologyError",
    "as_name",
    "choose_endpoints",
    "load",
    "neighbour_role",
    "path_from",
    "routes_to",
    "steiner_tree",
    "to_json",
    "to_mininet",
    "to_mininet_script",
    "with_domains",
]
