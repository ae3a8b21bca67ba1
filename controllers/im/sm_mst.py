"""Modified Subnet Multicast: a minimum spanning tree over one representative of each subnet."""

from dataclasses import replace

from controllers import im
from controllers.im.parameters import Baseline

PROTOCOL = replace(im.PROTOCOL, name="sm-mst", parameters=Baseline, multicast_scope="lan")
