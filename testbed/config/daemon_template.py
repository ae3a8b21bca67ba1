"""Making each router's configuration from a Jinja template, which is ours or the user's."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta

from controllers.igmp import QUERIER_TIMERS
from testbed.config.addressing import SITE_INTERFACE
from testbed.config.experiment import Experiment
from testbed.errors import BadInput
from topologies import as_name, routes_to

_PIMD = Path(__file__).with_name("pimd.conf.j2")
_JINJA = jinja2.Environment(
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


class Template:
    """The template of the daemons' configuration.

    Only names, numbers and addresses of ours go into it, never a user's label.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, settings = experiment, experiment.settings
        self._file = settings.daemon_config or (_PIMD if settings.pim_daemon else None)
        try:
            parsed = _JINJA.parse(Path(self._file).read_text("utf-8-sig") if self._file else "")
            self._template = _JINJA.from_string(parsed)
        except OSError as error:
            raise BadInput(f"cannot read {self._file}: {error.strerror}") from None
        except UnicodeError:
            raise BadInput(f"{self._file} is not text in UTF-8") from None
        except jinja2.TemplateSyntaxError as error:
            raise BadInput(f"{self._file}, line {error.lineno}: {error.message}") from None
        self.variables = meta.find_undeclared_variables(parsed)
        """The names that it uses."""
        self._routes = routes_to(experiment.topology, experiment.source, settings.policy)
        self._children: defaultdict[int, set[int]] = defaultdict(set)
        for node in experiment.receivers:
            while node in self._routes and (parent := self._routes[node].next_hop):
                self._children[parent].add(node)
                node = parent

    def render(self, node: int) -> str:
        values = self._values(node)
        try:
            return self._template.render(values)
        except Exception as error:  # A template may compute anything.
            is_unknown = isinstance(error, jinja2.UndefinedError)
            known = f"; the variables are {', '.join(values)}" * is_unknown
            raise BadInput(f"{self._file}, for {as_name(node)}: {error}{known}") from None

    def _values(self, node: int) -> dict[str, Any]:
        experiment, plan = self._experiment, self._experiment.addresses
        links = [
            {
                "interface": plan.interface(far),
                "neighbour": as_name(far),
                "address": plan.link_address(node, far),
                "remote_address": plan.link_address(far, node),
            }
            for far in experiment.topology.neighbours(node)
        ]
        route = self._routes.get(node)
        upstream = route and (plan.interface(route.next_hop) if route.next_hop else SITE_INTERFACE)
        downstream = [plan.interface(far) for far in sorted(self._children[node])]
        return asdict(experiment.parameters) | {
            "router": as_name(node),
            "address": plan[node].router,
            "links": links,
            "site": SITE_INTERFACE,
            "interfaces": [link["interface"] for link in links] + [SITE_INTERFACE],
            "source": plan[experiment.source].host,
            "group": plan.site_family.first_group,
            "upstream": upstream,
            "downstream": downstream + [SITE_INTERFACE] * (node in experiment.receivers),
            "rp": plan[experiment.rendezvous].router,
            "bfd": bool(experiment.bgp_timers.bfd_interval_ms),
            "igmp": QUERIER_TIMERS[experiment.igmp_timers],
        }
