"""What the emulator asks of a data plane. The planes themselves are in `testbed.dataplanes`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping

from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.observe.tracer import Tracer
from testbed.emulator.parts import Parts
from testbed.emulator.routing.interface import Routing
from testbed.emulator.sites.hosts import Traffic
from testbed.emulator.sites.site import Site, build_site
from testbed.engine.observations import Client, LinkCounts, Stream, Trace
from testbed.engine.plane import Plane


class EmulatedPlane(Plane):
    """The base class of a data plane in the emulator.

    Its methods are in the order of a run. A plane needs only `tables` and `upstreams`.
    """

    has_xtrs = False
    """Whether a site has an xTR between its router and its host."""
    has_tunnels = False
    """Whether a packet's outer addresses name the ASes that it goes between."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._experiment = parts, parts.experiment
        self.carries_user_channels = parts.experiment.protocol.plane.carries_user_channels

    def traffic(self) -> Traffic:
        """Return how the hosts send and receive under this plane."""
        return Traffic()

    @abstractmethod
    def tables(self) -> Tables:
        """Return the plane's part in the agents' process.

        This is called once, as that starts.
        """

    def attach_routers(self) -> None:
        """Attach the plane to the routers, once they and their links have been built."""

    def routing(self) -> Routing | None:
        """Return what takes the place of BGP, if the plane carries the unicast too."""
        return None

    def build_site(self, node: int, router: Namespace) -> Site:
        """Build an AS's site behind its router, and return it."""
        sandbox, host_links = self._parts.sandbox, self._parts.core.host_links
        return build_site(sandbox, self._experiment, node, router, self.has_xtrs, host_links)

    def links_changed(self) -> None:
        """React to a change in the links. This is also called once before any agent starts."""

    def site_started(self, node: int) -> None:
        """React to the start of a site's agents, for the first time or after a crash."""

    def prepare_tracing(self) -> None:
        """Prepare in the background, so that the first `trace` is quick."""
        self._parts.taps.prepare(self._parts.core.routers)

    def start_stream(self, stream: Stream) -> None:
        """Prepare for a stream whose source is about to send."""

    def add_client(self, stream: Stream, client: Client) -> None:
        """React to a client that has joined."""

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> None:
        """React to a client that has left, or been killed."""

    def trace(self, stream: Stream) -> Trace:
        parts = self._parts
        tracer = Tracer(
            parts.sandbox, parts.core, parts.hosts, self._experiment, parts.taps, self.has_tunnels
        )
        return tracer.trace(stream)

    def link_counts(self) -> Mapping[tuple[int, int], LinkCounts]:
        return {}

    def halt(self) -> None:
        """The run is ending, and its processes are still there."""

    def close(self) -> None:
        """Release what the plane holds, after the run's processes have ended."""
