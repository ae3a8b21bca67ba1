"""The names of releases that have moved or changed, so that old programs keep working.

The project uses no old name. When you move or rename something that a release had, add a row.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_API = (
    *(f"testbed.api.{part}" for part in ("testbed", "run", "journal", "incidents", "members")),
    *("testbed.api.links", "testbed.api.waits", "testbed.engine.observations"),
)
_SWEEP = (
    *("testbed.sweeps.functions", "testbed.sweeps.own_python", "testbed.sweeps.ending"),
    *("testbed.experiments.command", "testbed.sweeps.execution.running"),
)


def _experiment(released: str, *modules: str) -> tuple[str, ...]:
    homes = (f"testbed.experiments.{module}" for module in modules)
    return f"testbed.compat_experiments:{released}", *homes


_EXPERIMENTS = {
    "beam.command": _experiment("BEAM_COMMAND", "beam.command"),
    "beam.evaluation": _experiment("BEAM", "beam.sweep"),
    "gcmr.repair": _experiment("GCMR_REPAIR", "gcmr.repair_sweep"),
    "gcmr.scale": _experiment("GCMR_SCALE", "gcmr.scale_sweep", "gcmr.references"),
    "gcmr.virtual_wall": _experiment(
        "VIRTUAL_WALL", "gcmr.virtual_wall_sweep", "gcmr.virtual_wall_command"
    ),
    "island_multicast.command": _experiment("ISLAND_COMMAND", "island_multicast.command"),
    "island_multicast.evaluation": _experiment(
        "ISLANDS", "island_multicast.report", "island_multicast.sweep"
    ),
    "island_multicast.networks": _experiment("ISLAND_NETWORKS", "island_multicast.networks"),
    "lcast.control_only.run": _experiment("CONTROL_ONLY"),
    "lcast.control_only": (),
    "lcast.control_only.tally": ("testbed.experiments.lcast.tally",),
    "lcast.control_only.underlay": ("testbed.simulator.underlay",),
    **{
        f"lcast.control_only.{module}": ("testbed.compat_control_only",)
        for module in ("world", "lcast_world", "cim_world", "trees")
    },
    "lcast.overlays": _experiment("OVERLAYS", "lcast.overlays"),
    "lcast.replay": _experiment("LCAST_REPLAY", "lcast.replay_command"),
    "lcast.scale": _experiment("LCAST_SCALE", "lcast.scale"),
    "lcast.scale_command": _experiment("LCAST_COMMAND", "lcast.scale_command"),
    "multipath.command": _experiment("MULTIPATH_COMMAND", "multipath.command"),
    "papers.model": _experiment("PAPERS", "papers.rules"),
    "multipath.evaluation": _experiment("MULTIPATH", "multipath.sweep", "multipath.seeds"),
}
MODULES: dict[str, tuple[str, ...]] = {
    "scripts.beam": _EXPERIMENTS["beam.command"],
    "scripts.campaign": (),
    "scripts.campaign.check": ("testbed.experiments.campaign.check",),
    "scripts.campaign.model": ("testbed.experiments.campaign.model",),
    "scripts.campaign.plans": ("testbed.experiments.campaign.plans",),
    "scripts.campaign.report": ("testbed.experiments.campaign.report",),
    "scripts.campaign.runs": ("testbed.experiments.campaign.runs",),
    "scripts.campaign.steps": ("testbed.experiments.campaign.steps",),
    "scripts.campaign.trial": ("testbed.experiments.campaign.trial",),
    "scripts.experiments": (),
    "scripts.experiments.beam": _EXPERIMENTS["beam.evaluation"],
    "scripts.experiments.figures": ("testbed.sweeps.summary.figures",),
    "scripts.experiments.gcmr_scale": _EXPERIMENTS["gcmr.scale"],
    "scripts.experiments.gcmr_scale_report": ("testbed.experiments.gcmr.scale_report",),
    "scripts.experiments.islands": _EXPERIMENTS["island_multicast.evaluation"],
    "scripts.experiments.lcast_scale": _EXPERIMENTS["lcast.scale"],
    "scripts.experiments.multipath": _EXPERIMENTS["multipath.evaluation"],
    "scripts.experiments.overlays": _EXPERIMENTS["lcast.overlays"],
    "scripts.experiments.sweep": _SWEEP,
    "scripts.experiments.virtual_wall_report": ("testbed.experiments.gcmr.virtual_wall_report",),
    "scripts.experiments.workers": ("testbed.sweeps.execution.workers",),
    "scripts.fault_campaign": ("testbed.experiments.campaign.command",),
    "scripts.gcmr_scale": ("testbed.experiments.gcmr.scale_command",),
    "scripts.island_multicast": _EXPERIMENTS["island_multicast.command"],
    "scripts.lcast_replay": _EXPERIMENTS["lcast.replay"],
    "scripts.lcast_scale": _EXPERIMENTS["lcast.scale_command"],
    "scripts.multipath": _EXPERIMENTS["multipath.command"],
    "scripts.virtual_wall": _EXPERIMENTS["gcmr.virtual_wall"],
    "testbed.addressing": ("testbed.config.addressing",),
    "testbed.api": _API,
    "testbed.api.control": _API,
    "testbed.api.lifecycle": _API,
    "testbed.api.links": _API,
    "testbed.api.queries": _API,
    "testbed.api.state": _API,
    "testbed.audience": ("testbed.workloads.clients",),
    "testbed.cli.options": ("testbed.config.options",),
    "testbed.commands": ("testbed.prompt.commands",),
    "testbed.console": ("testbed.cli.console",),
    "testbed.contexts": ("testbed.engine.contexts",),
    "testbed.diagnosis": ("testbed.measure.diagnosis",),
    "testbed.display": ("testbed.report.display",),
    "testbed.emulator.agent_host": (
        "testbed.emulator.agents.host",
        "testbed.emulator.agents.station",
    ),
    "testbed.emulator.agent_io": (
        "testbed.emulator.agents.sockets",
        "testbed.emulator.agents.netlink",
    ),
    "testbed.emulator.agents": ("testbed.emulator.agents.manager",),
    "testbed.emulator.bgp": ("testbed.emulator.routing.speakers",),
    "testbed.emulator.bier": (
        "testbed.dataplanes.bit_strings.emulated",
        "testbed.dataplanes.bit_strings.tables",
    ),
    "testbed.emulator.bird": ("testbed.emulator.routing.bird",),
    "testbed.emulator.bpf": ("testbed.emulator.kernel.bpf",),
    "testbed.emulator.capture": ("testbed.emulator.observe.capture",),
    "testbed.emulator.compiled": ("testbed.emulator.kernel.compiler",),
    "testbed.emulator.controller": ("testbed.emulator.agents.ryu_host",),
    "testbed.emulator.convergence": ("testbed.emulator.routing.convergence",),
    "testbed.emulator.core": ("testbed.emulator.links.core",),
    "testbed.emulator.delay_line": ("testbed.emulator.links.delay_line",),
    "testbed.emulator.describe": ("testbed.emulator.mininet.network",),
    "testbed.emulator.drops": ("testbed.emulator.kernel.drops",),
    "testbed.emulator.fidelity": ("testbed.emulator.observe.fidelity",),
    "testbed.emulator.forwarder": (
        "testbed.dataplanes.channels.emulated",
        "testbed.dataplanes.channels.tables",
        "testbed.dataplanes.router_tables",
        "testbed.dataplanes.forwarder",
    ),
    "testbed.emulator.frr": ("testbed.emulator.routing.frr",),
    "testbed.emulator.host_process": ("testbed.emulator.agents.process",),
    "testbed.emulator.hosts": ("testbed.emulator.sites.hosts",),
    "testbed.emulator.interfaces": ("testbed.emulator.kernel.interfaces",),
    "testbed.emulator.kernel_xtr": ("testbed.dataplanes.tunnels.kernel_xtr",),
    "testbed.emulator.labels": (
        "testbed.dataplanes.labels.emulated",
        "testbed.dataplanes.labels.tables",
    ),
    "testbed.emulator.linux": ("testbed.emulator.kernel.linux",),
    "testbed.emulator.namespace": ("testbed.emulator.kernel.namespace",),
    "testbed.emulator.netem": ("testbed.emulator.links.netem",),
    "testbed.emulator.nodes": (
        "testbed.emulator.mininet.nodes",
        "testbed.emulator.mininet.links",
        "testbed.emulator.mininet.net",
    ),
    "testbed.emulator.parallel": ("testbed.emulator.kernel.parallel",),
    "testbed.emulator.peer_sites": ("testbed.dataplanes.peers.sites",),
    "testbed.emulator.pipe": ("testbed.emulator.kernel.pipe",),
    "testbed.emulator.placement": ("testbed.emulator.agents.placement",),
    "testbed.emulator.placer": ("testbed.emulator.agents.deployment",),
    "testbed.emulator.probes": ("testbed.dataplanes.shared_trees.probes",),
    "testbed.emulator.processors": ("testbed.emulator.kernel.processors",),
    "testbed.emulator.prompt": ("testbed.prompt.mininet",),
    "testbed.emulator.relays": ("testbed.dataplanes.peers.relays",),
    "testbed.emulator.rounds": ("testbed.emulator.routing.rounds",),
    "testbed.emulator.ryu_process": ("testbed.emulator.agents.ryu_process",),
    "testbed.emulator.sandbox": ("testbed.emulator.kernel.sandbox",),
    "testbed.emulator.shared": (
        "testbed.dataplanes.shared_trees.emulated",
        "testbed.dataplanes.shared_trees.tables",
    ),
    "testbed.emulator.sites": ("testbed.emulator.sites.site",),
    "testbed.emulator.switch": ("testbed.dataplanes.tunnels.switch",),
    "testbed.emulator.switch_line": ("testbed.emulator.agents.switch_channel",),
    "testbed.emulator.sysctls": ("testbed.emulator.kernel.sysctls",),
    "testbed.emulator.taps": ("testbed.emulator.observe.taps",),
    "testbed.emulator.tc": ("testbed.emulator.kernel.tc",),
    "testbed.emulator.tracer": ("testbed.emulator.observe.tracer",),
    "testbed.emulator.versions": ("testbed.emulator.observe.versions",),
    "testbed.emulator.watch": ("testbed.emulator.observe.monitor",),
    "testbed.engine": ("testbed.engine.interface", "testbed.engine.observations"),
    "testbed.experiments.campaign.runs": ("testbed.experiments.campaign.report",),
    "testbed.experiments.figures": ("testbed.sweeps.summary.figures",),
    **{f"testbed.experiments.{old}": homes for old, homes in _EXPERIMENTS.items()},
    "testbed.experiments.map_files": ("testbed.sweeps.execution.parcel",),
    "testbed.experiments.resilience.failures": ("testbed.sweeps.each",),
    "testbed.experiments.sweep": _SWEEP,
    "testbed.experiments.user_sweep": (),
    "testbed.experiments.user_sweep.attempts": (
        "testbed.sweeps.folder.attempts",
        "testbed.sweeps.folder.measured",
    ),
    "testbed.experiments.user_sweep.file": ("testbed.sweeps.planning.file",),
    "testbed.experiments.user_sweep.inputs": ("testbed.sweeps.planning.inputs",),
    "testbed.experiments.user_sweep.job": ("testbed.sweeps.execution.job",),
    "testbed.experiments.user_sweep.plan": ("testbed.sweeps.planning.plan",),
    "testbed.experiments.user_sweep.report": ("testbed.sweeps.summary.report",),
    "testbed.experiments.user_sweep.running": ("testbed.sweeps.execution.running",),
    "testbed.experiments.user_sweep.summary": ("testbed.sweeps.summary.means",),
    "testbed.experiments.user_sweep.transfer": ("testbed.sweeps.execution.transfer",),
    "testbed.experiments.variants": ("testbed.sweeps.planning.variants",),
    "testbed.experiments.workers": ("testbed.sweeps.execution.workers",),
    "testbed.faults": ("testbed.engine.faults",),
    "testbed.follower": ("testbed.measure.tree_log",),
    "testbed.gatherer": ("testbed.results.collector",),
    "testbed.incidents": ("testbed.measure.recovery",),
    "testbed.islands": ("testbed.config.islands",),
    "testbed.keeping": ("testbed.report.files",),
    "testbed.labels": ("testbed.dataplanes.labels.paths",),
    "testbed.layout": ("testbed.report.layout",),
    "testbed.machine": ("testbed.config.machine",),
    "testbed.options": (
        "testbed.config.options",
        "testbed.config.settings",
        "testbed.config.arguments",
    ),
    "testbed.outages": ("testbed.measure.outages",),
    "testbed.prompt": ("testbed.prompt.base",),
    "testbed.replay": ("testbed.workloads.replay",),
    "testbed.report.shapes": ("testbed.results.schema",),
    "testbed.results": (
        "testbed.results.sections",
        "testbed.measure.statistics",
        "testbed.results.schema",
        "testbed.engine.interface",
    ),
    "testbed.runfolder": ("testbed.storage.run_folder", "testbed.storage.files"),
    "testbed.script": ("testbed.prompt.script",),
    "testbed.settings": (
        "testbed.config.settings",
        "testbed.config.experiment",
        "testbed.api.prepare",
        "testbed.config.bad_input",
        "testbed.config.quantities",
        "testbed.config.timers",
    ),
    "testbed.simulator.bgp": ("testbed.engine.bgp_model",),
    "testbed.simulator.bier_plane": ("testbed.dataplanes.bit_strings.simulated",),
    "testbed.simulator.flows": ("testbed.simulator.flows",),
    "testbed.simulator.fluid": ("testbed.dataplanes.labels.simulated",),
    "testbed.simulator.paths": ("testbed.engine.stable_paths",),
    "testbed.simulator.peer_plane": ("testbed.dataplanes.peers.simulated",),
    "testbed.simulator.planes": (
        "testbed.simulator.forwarding",
        "testbed.simulator.plane",
        "testbed.dataplanes.channels.simulated",
        "testbed.dataplanes.tunnels.simulated",
    ),
    "testbed.simulator.shared_plane": ("testbed.dataplanes.shared_trees.simulated",),
    "testbed.spreadsheet": ("testbed.storage.spreadsheet",),
    "testbed.timeline": ("testbed.measure.timeline",),
    "testbed.timers": ("testbed.config.timers",),
    "testbed.trees": ("testbed.measure.trees", "testbed.measure.statistics"),
    "testbed.upstreams": (
        "testbed.dataplanes.bit_strings.upstreams",
        "testbed.dataplanes.peers.upstreams",
    ),
    "testbed.workloads": (
        "testbed.workloads.interface",
        "testbed.workloads.registry",
        "testbed.engine.interface",
    ),
}
"""The modules that now hold what each old module did."""

NAMES = {
    "Audience": "Clients",
    "Control": "Testbed",
    "Follower": "TreeLog",
    "Gatherer": "Collector",
    "Incidents": "RecoveryMonitor",
    "KernelNews": "NetlinkMonitor",
    "LinkControl": "Testbed",
    "Placer": "Deployment",
    "Plane": "SimulatedPlane",
    "Punctuality": "Lateness",
    "Queries": "Testbed",
    "State": "Testbed",
    "Strain": "Overload",
    "TableForwarder": "RouterProgram",
    "Watch": "Monitor",
    "blaming_the_user": "as_bad_input",
}
"""The present name of each thing that the old modules had under another."""

MEMBERS: dict[str, Callable[[Any], Any]] = {
    "aside": lambda engine: engine.submit_background,
    "break_silence": lambda speakers: speakers.announce_prefixes,
    "count_sent": lambda load: load.sent,
    "flows": lambda engine: engine.plane.switch_rules,
    "forwarder": lambda engine: getattr(engine.plane, "forwarder", None),
    "forwarding": lambda engine: engine.plane.forwarding,
    "is_plain": lambda recovery: recovery.have_outages_shown,
    "link_counts": lambda engine: engine.plane.link_counts,
    "losses_changed": lambda recovery: lambda _, at_s: at_s is None or recovery.end_blame(at_s),
    "mappings": lambda engine: getattr(engine.plane, "mappings", list),
    "peer_states": lambda engine: engine.plane.client_states,
    "placer": lambda agents: agents.deployment,
    "probe": lambda engine: engine.plane.probe,
    "punctuality": lambda links: links.lateness,
    "strain": lambda watched: watched.overload,
    "wait_regardless": lambda waiter: waiter.wait_despite_failure,
}
"""The old members of the classes whose `__getattr__` is `moved_member`."""

SETTINGS_POSITIONS = """
    topology protocol engine source receivers seed sample rate video no_delay loss bandwidth policy
    bgp announce timers parameters apps framework igmp_version xtr hosts multicast_share trace speed
    columns map_unknown out file bgp_hold links detect_ms encoding matrix delay_unit date_format
    custom topo rest rest_port buffer_ms let_sleep every_message join_together
"""
"""The order in which `Settings` was released to take its arguments."""


def moved_member(owner: object, name: str) -> Any:
    if name not in MEMBERS:
        raise AttributeError(f"{type(owner).__name__!r} object has no attribute {name!r}")
    return MEMBERS[name](owner)


def moved_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a module of `MODULES` that still exists."""
    return _MovedModule(module).__getattr__


def _home(name: str) -> object:
    """Return a module or, for `MODULE:NAME`, a namespace in one."""
    module, _, inner = name.partition(":")
    return getattr(import_module(module), inner) if inner else import_module(module)


def _find(module: str, name: str) -> tuple[object, str]:
    homes = () if name.startswith("__") else map(_home, MODULES[module])
    for home in homes:
        for candidate in name, NAMES.get(name, name):
            if candidate in vars(home):
                return home, candidate
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _MovedModule(ModuleType):
    """It holds nothing itself, so that setting one of its names changes the real one."""

    def __getattr__(self, name: str) -> Any:
        return dir(self) if name == "__all__" else getattr(*_find(self.__name__, name))

    def __setattr__(self, name: str, value: object) -> None:
        try:
            place = _find(self.__name__, name)
        except AttributeError:
            super().__setattr__(name, value)
            return
        vars(self).setdefault("__replaced__", {}).setdefault(name, getattr(*place))
        setattr(*place, value)

    def __delattr__(self, name: str) -> None:
        """This is how `mock.patch` undoes a change to a name that it did not find in `vars`."""
        if name in (replaced := vars(self).get("__replaced__", {})):
            setattr(*_find(self.__name__, name), replaced.pop(name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        names = {name for home in MODULES[self.__name__] for name in vars(_home(home))}
        names |= {old for old, new in NAMES.items() if new in names}
        return sorted(name for name in names if not name.startswith("_"))


class _Importer:
    """Python asks it last, so only for the modules that no file has."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MODULES:
            return None
        is_package = any(other.startswith(f"{name}.") for other in MODULES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run."""


def install() -> None:
    sys.meta_path.append(_Importer())
