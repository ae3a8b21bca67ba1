"""Users' protocols with one mistake each."""

from tests.support.runs import CHECKOUT

EXAMPLE = (CHECKOUT / "examples" / "my_protocol.py").read_text()
LCAST = """\
from dataclasses import replace
from controllers import Role, lcast
from controllers.agent import Replicate

class Xtr(lcast.Xtr):
    parents = children = ()

    def handle(self, event, now):
        for action in super().handle(event, now):
            if isinstance(action, Replicate):
                self.parents = tuple(dict.fromkeys(action.parents + self.parents))
                self.children = tuple(dict.fromkeys(action.children + self.children))
                action = replace(action, {})
            yield action

PROTOCOL = replace(lcast.PROTOCOL, agents=lcast.PROTOCOL.agents | {{Role.XTR: Xtr}})
"""


def example_with(right, wrong):
    assert EXAMPLE.count(right) == 1
    return EXAMPLE.replace(right, wrong)


KEEPS_ITS_FIRST_ROUTE = example_with(
    "self.upstream.get(source) != SITE", "self.upstream.get(source) is None"
)
IGNORES_LEAVES = example_with("clients > 0", "True")
REFRESHES_TOO_LATE = example_with("REFRESH_S = 1.0", "REFRESH_S = 4.0")
RAISES_WITH_NO_ROUTE = example_with("[source] = upstream", "[source] = upstream + 0")
KEEPS_OLD_TUNNELS = LCAST.format("parents=self.parents, children=self.children")
SENDS_TWICE = LCAST.format("children=action.children * 2")
FORGETS_TABLES_AT_A_RESTART = """\
from dataclasses import replace
from controllers import Role, mrt

class Controller(mrt.Controller):
    def _meet(self, sender, status):
        super()._meet(sender, status._replace(table=()))

PROTOCOL = replace(mrt.PROTOCOL, agents=mrt.PROTOCOL.agents | {Role.COORDINATOR: Controller})
"""
SERVES_ONE_CHANNEL = example_with("clients > 0", "clients > 0 and channel.group.endswith('.1')")
