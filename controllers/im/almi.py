"""ALMI: a minimum spanning tree of unicast tunnels over all hosts. Each is an island by itself."""

from dataclasses import replace

from controllers import im
from controllers.im.parameters import Baseline

PROTOCOL = replace(im.PROTOCOL, name="almi", parameters=Baseline, multicast_scope="host")
