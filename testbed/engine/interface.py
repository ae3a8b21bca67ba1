"""What runs a network for a `Testbed`. Times are seconds since the run began.

`Engine` is made of one small interface for each subject. Code that is given an engine names only
those that it uses.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from controllers.agent import Event
from testbed import compat
from testbed.config.experiment import LONGEST_STALL_S as LONGEST_STALL_S
from testbed.config.experiment import Experiment
from testbed.engine.faults import CarrierChange, LinkState
from testbed.engine.observations import (
    Client,
    Deliveries,
    Flow,
    Program,
    Stream,
    Trace,
    routed_path,
)
from testbed.engine.plane import Plane
from testbed.engine.shaping import Direction, Shaping, Shapings
from testbed.errors import BadInput, RunFailed
from testbed.storage.run_folder import RunFolder
from topologies import Link

Result = TypeVar("Result")


@dataclass(frozen=True)
class Observer:
    """How an engine speaks to its `Testbed`. It may call from any thread."""

    log: Callable[..., None]
    """The function that logs an event, given its name and then its details as keywords."""
    tick: Callable[[], None]
    """The function to call each time that the receptions have been brought up to date."""
    carrier_changed: Callable[[], None] = lambda: None
    """The function to call on new `carrier_changes`, from a thread that may wait for the lock."""
    note: Callable[[str], None] = lambda text: None
    """The function that tells the user something, once."""
    check: Callable[[], None] = lambda: None
    """The function that each `wait` calls often. The wait ends with whatever it raises."""


class Task(ABC):
    """Work that goes on while the user's commands do."""

    @abstractmethod
    def is_done(self) -> bool:
        """Return whether the work has ended, or raise whatever went wrong in it."""

    @abstractmethod
    def cancel(self) -> None:
        """Stop the work."""


class Scheduler(Protocol):
    """The run's time: reading it, letting it pass, and working in the background meanwhile."""

    lock: AbstractContextManager[Any]
    """The run's reentrant lock. Hold it to change the run from one of several threads."""

    @abstractmethod
    def now(self) -> float:
        """Return the seconds since the run began."""

    @abstractmethod
    def measured_until(self) -> float:
        """Return the time up to which the receptions are complete."""

    @abstractmethod
    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Let the network run until `condition` holds, and say whether it did in time."""

    def wait_despite_failure(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Wait as `wait` does, even after a `failure`."""
        return self.wait(condition, timeout_s)

    @abstractmethod
    def in_background(self, steps: Iterator[float]) -> Task:
        """Run a generator, which yields each time that it wants to sleep until."""

    def submit_background(self, work: Callable[[], Result]) -> Future[Result]:
        """Do some reading of the network, in the background if that takes the network's time."""
        done: Future[Result] = Future()
        try:
            done.set_result(work())
        except RunFailed as error:
            done.set_exception(error)
        return done


class HostControl(Protocol):
    """What the sites' hosts send and receive."""

    @abstractmethod
    def start_stream(self, stream: Stream) -> None:
        """Have a stream's source start sending."""

    @abstractmethod
    def join(self, stream: Stream, node: int) -> None:
        """Have an AS's host join a stream."""

    @abstractmethod
    def leave(self, stream: Stream, node: int) -> None:
        """Have an AS's host leave a stream."""

    @abstractmethod
    def watch(self, stream: Stream, node: int) -> None:
        """Account for what reaches an AS, whose clients will come and go, without joining."""

    @abstractmethod
    def add_client(self, stream: Stream, client: Client) -> None:
        """Start a client, which joins a stream."""

    @abstractmethod
    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> float:
        """End a client, and return the instant at which it left or was killed."""

    @abstractmethod
    def record(self, stream: Stream, node: int) -> Path:
        """Write the video that `node` receives to a file from now on."""

    def programs(self) -> Sequence[Program]:
        """List the commands of `--stream` and `--player` that have been started."""
        return ()

    def explain_user_joins(self, node: int) -> Sequence[str]:
        """Return a sentence for each join that a user's own program has made at an AS."""
        return ()


class FlowReader(Protocol):
    """What users' own programs send. Only the emulator has any."""

    @property
    def flows(self) -> Sequence[Flow]:
        """Return the flows that have been found so far, in order."""
        return ()

    def read_flows(self) -> Sequence[str]:
        """Bring the flows up to date, and return a warning for each thing that was not counted."""
        return ()

    def watch_hosts(self, a: str, b: str) -> None:
        """Count the unicast between two hosts as flows."""
        raise BadInput("watch needs --engine emulate")


class FaultControl(Protocol):
    """The part of an engine that fails, repairs and shapes the links and the routers."""

    shapings: Shapings
    """The present delay, loss, bandwidth and jitter of the links."""

    @abstractmethod
    def set_links(self, states: Mapping[Link, LinkState]) -> float:
        """Fail or repair links, and return the instant of the change."""

    @abstractmethod
    def set_shaping(self, new: Mapping[Direction, Shaping]) -> tuple[float, Sequence[str]]:
        """Change one link, in one direction or both. Returns the instant, and any notes."""

    @abstractmethod
    def set_nodes(self, nodes: Sequence[int], up: bool, links: Mapping[Link, LinkState]) -> float:
        """Crash or restart routers, along with their `links`. Returns the instant of the change."""

    def set_node(self, node: int, up: bool, links: Mapping[Link, LinkState]) -> float:
        """Crash or restart one router, as `set_nodes` does."""
        return self.set_nodes([node], up, links)

    def carrier_changes(self) -> deque[CarrierChange]:
        """Return the changes of carrier that were made from inside routers.

        The caller removes each that it has dealt with.
        """
        return deque()


class AgentControl(Protocol):
    """The part of an engine that speaks to the agents, and reads their tables and counts."""

    @abstractmethod
    def set_parameters(self, parameters: Any) -> None:
        """Give every agent new parameters."""

    @abstractmethod
    def tell_router(self, node: int, event: Event) -> None:
        """Hand an event to a router's agent."""

    @abstractmethod
    def agent_states(self) -> Mapping[int, Counter[str]]:
        """Return the sizes of each AS's agents' tables."""

    @abstractmethod
    def counts(self) -> Mapping[str, Counter[str]]:
        """Return the protocol's `messages` sent, `igmp` packets and agents' `reports`, by kind.

        `handled` has the messages sent and received by the `coordinator`, and by the `members`.
        """


class PlaneReader(Protocol):
    """The part of an engine that reads how the streams are forwarded."""

    plane: Plane
    """The run's data plane."""

    def trace(self, stream: Stream) -> Trace:
        """Follow one packet of the stream through the network."""
        return self.plane.trace(stream)

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        """Return the ASes that `node` takes the stream from."""
        return self.plane.upstreams(stream, node)


class RouteReader(Protocol):
    """The part of an engine that reads the unicast routes and the routing protocols' state."""

    @abstractmethod
    def next_hop(self, node: int, destination: int) -> int | None:
        """Return the neighbour to which `node`'s table sends unicast for `destination`."""

    def unicast_path(self, start: int, destination: int) -> Sequence[int]:
        """Return the unicast path that the routers' tables give.

        It stops short where one has no route, or at a loop.
        """
        return routed_path(self.next_hop, start, destination)

    def deliveries(self, stream: Stream) -> Deliveries:
        """Return what the forwarding tables would deliver of a stream that is not sent."""
        raise BadInput("computing deliveries from the tables needs --engine simulate")

    @abstractmethod
    def has_sessions(self, node: int) -> bool:
        """Return whether BGP, and BFD if the run has it, is up on every link of an AS."""

    @abstractmethod
    def has_converged(self) -> bool:
        """Return whether the routers' tables hold the stable routes of the whole map."""

    @abstractmethod
    def bgp_updates(self) -> Mapping[int, int]:
        """Return how many BGP updates each router has received."""


class Health(Protocol):
    """The part of an engine that says whether the run works and the machine keeps up."""

    @property
    def failure(self) -> str | None:
        """Return what has gone wrong with the run's own parts or its agents.

        Each `wait` raises it.
        """
        return None

    def fail(self, cause: str) -> None:
        """Make `cause` the run's `failure`, unless it has one. Any thread may call this."""
        raise RunFailed(cause)

    def interrupt(self, cause: str) -> None:
        """End any thread's wait that real time does not bound, after a signal."""

    @abstractmethod
    def begin_measuring(self) -> None:
        """Mark the end of start-up, from which fidelity is judged."""

    @property
    def is_overloaded(self) -> bool:
        """Return whether the machine is now so far behind that measuring might never finish."""
        return False

    def halt_streams(self) -> None:
        """End the measuring: `measured_until` stands still, and the machine is spared the load."""

    @abstractmethod
    def fidelity(self) -> dict[str, Any]:
        """Return how faithful the run is: `ok`, `warnings`, and the figures behind them."""

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """Return the versions of the software that the engine uses, by name."""


class Engine(
    Scheduler, HostControl, FlowReader, FaultControl, AgentControl, PlaneReader, RouteReader, Health
):
    """The emulator or the simulator. Only what starts and stops a run needs all of it."""

    rest_url: str | None = None
    """Where the Ryu apps' REST interface is served, with its token."""

    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    @staticmethod
    @abstractmethod
    def check(experiment: Experiment) -> None:
        """Raise `BadInput` if this engine, on this machine, cannot make the run."""

    @abstractmethod
    def __init__(self, experiment: Experiment, folder: RunFolder, observer: Observer) -> None: ...

    @abstractmethod
    def start(self) -> None:
        """Build the network, and return when routing has converged and the agents run."""

    @abstractmethod
    def stop(self) -> None:
        """Release everything, however far `start` came."""

    @property
    @abstractmethod
    def net(self) -> Any:
        """Return the Mininet network."""

    @abstractmethod
    def capture(self, node: int, neighbour: int | None) -> Path:
        """Write the packets of a link, or of `node`'s site, to a file from now on."""
