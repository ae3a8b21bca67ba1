"""Refusing, before anything is built, a run that this machine cannot make."""

from __future__ import annotations

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from controllers.wire.family import IPV6
from testbed.config import machine
from testbed.config.experiment import Experiment
from testbed.config.settings import Settings
from testbed.emulator.agents.rest_listener import RestListener
from testbed.emulator.kernel import mroute
from testbed.errors import BadInput

_USE_RYU = "add --framework ryu"
_IPV6_SETTINGS = Path("/proc/sys/net/ipv6")


def check(experiment: Experiment) -> None:
    topology, settings = experiment.topology, experiment.settings
    has_switches = experiment.xtr == "ovs" or experiment.protocol.has_switches
    routers = len(topology.nodes)
    sites = routers if experiment.protocol.has_switches else len(experiment.sites)
    features = [
        *([] if has_switches else ["forwarder"]),
        *(["frr"] if settings.bgp == "frr" and settings.has_speakers else []),
    ]
    problem = machine.too_large(
        routers,
        len(topology.links),
        sites if has_switches else 0,
        prefixes=len(experiment.origins),
        frr=settings.bgp == "frr",
        speakers=settings.has_speakers,
    )
    problem = problem or experiment.bfd_problem(most_share=1)
    for found in [problem] if problem else machine.problems(settings.framework, features):
        raise BadInput(str(found))
    if experiment.addresses.site_family is IPV6 and not _IPV6_SETTINGS.exists():
        raise BadInput(f"--ip {settings.ip} needs a kernel with IPv6; use --ip 4, or simulate")
    if experiment.daemon_routers and not mroute.is_supported():
        raise BadInput(
            "a multicast daemon needs a kernel with multicast routing (CONFIG_IP_MROUTE), and this"
            " one has none; use a distribution's kernel, as `vagrant up` does, or --protocol pim"
        )
    if settings.apps:
        _check_apps(settings)


def _check_apps(settings: Settings) -> None:
    problem, has_rest = _load_apps(settings, settings.framework)
    if problem and settings.framework != "ryu" and "os_ken" in problem:
        if not find_spec("ryu"):
            raise BadInput(f"{problem}; it may need Ryu itself, and not os-ken: {_USE_RYU}")
        under_ryu, _ = _load_apps(settings, "ryu")
        raise BadInput(under_ryu or f"{problem}; it needs Ryu itself, and not os-ken: {_USE_RYU}")
    if problem:
        raise BadInput(problem)
    if settings.serves_rest:
        if not has_rest:
            raise BadInput("--rest has nothing to serve, since no app uses Ryu's WSGIApplication")
        RestListener(settings.rest_port).close()


def _load_apps(settings: Settings, framework: str) -> tuple[str | None, bool]:
    """What is wrong with them, and whether any has a REST interface.

    They load in a process of its own, since Ryu patches the one that it is imported into.
    """
    module, folder = "controllers.openflow.user_apps", str(Path.cwd())
    command = [sys.executable, "-m", module, folder, *map(str, settings.apps)]
    search_path = os.pathsep.join(path or folder for path in sys.path)
    environment = os.environ | {"TESTBED_FRAMEWORK": framework, "PYTHONPATH": search_path}
    done = subprocess.run(command, env=environment, cwd="/", capture_output=True, text=True)
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        return last_line or f"loading the apps ended with status {done.returncode}", False
    return None, done.stdout.endswith("has a REST interface\n")
