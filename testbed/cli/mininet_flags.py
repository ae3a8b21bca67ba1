"""The flags of Mininet's `mn` on our command line: each acts, is noted, or is refused with advice.

They are taken off the arguments before `testbed run` parses its own, so they add no ambiguity to
the abbreviations of those. `--custom`, `--topo` and `--link` describe the topology, and are ours.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from testbed.config.arguments import Parser
from testbed.config.settings import CHOICES
from testbed.errors import BadInput
from topologies.catalogue import is_file

if TYPE_CHECKING:
    from testbed.prompt.script import Script

_ONE_MACHINE = "a run is on one machine; to spread many runs, use `testbed sweep --scheduler`"
_NO_CPU_LIMITS = "nodes have no processor limits; start your programs with taskset or nice"
_STARTS_READY = "the prompt comes only when the network is ready"


@dataclass(frozen=True)
class _Flag:
    """A flag that has nothing to do here, or that cannot be obeyed."""

    names: str
    takes_value: bool = False
    why_needless: str | None = None
    harmless_values: tuple[str, ...] = ()
    """If it has any, other values are refused."""
    advice: str | None = None


_FLAGS = (
    _Flag("--mac", why_needless="every MAC address is fixed already"),
    _Flag("--innamespace", why_needless="every switch has a namespace of its own already"),
    _Flag("--nolistenport", why_needless="no switch listens on a port"),
    _Flag("--wait -w", why_needless=_STARTS_READY),
    _Flag("--twait -t", True, _STARTS_READY),
    _Flag("--verbosity -v", True, "the run folder has events.jsonl and every daemon's log"),
    _Flag(
        "--switch",
        True,
        "under --protocol openflow each switch is an Open vSwitch that speaks OpenFlow 1.3, and"
        " otherwise a Linux router that speaks BGP, so loops need no STP",
        ("default", "ovs", "ovsk", "ovsbr", "lxbr", "user", "ivs"),
        "each switch is a Linux router, or under --protocol openflow an Open vSwitch",
    ),
    _Flag("--host", True, "every host is a plain one", ("proc",), _NO_CPU_LIMITS),
    _Flag(
        "--ipbase -i",
        True,
        "addresses are from 10.0.0.0/8 anyway; h1.IP() gives a host's",
        ("10.0.0.0/8",),
        "the testbed gives the addresses; use a host's name at the prompt, or h1.IP()",
    ),
    _Flag("--listenport", True, advice="no switch listens on a port; use dpctl at the prompt"),
    _Flag("--pin", advice=_NO_CPU_LIMITS),
    _Flag(
        "--nat",
        advice="a run has no way out to the machine's network; use the machine's files, which"
        " every node sees",
    ),
    _Flag("--cluster", True, advice=_ONE_MACHINE),
    _Flag("--placement", True, advice=_ONE_MACHINE),
)
_COMMANDS = "pingall", "pingpair", "pingallfull", "pingpairfull", "iperf", "iperfudp"
_TESTS = {name: [name] for name in _COMMANDS} | {
    "all": ["pingall", "iperf"],
    "none": [],
    "build": [],
}


@dataclass(frozen=True)
class MininetFlags:
    notes: Sequence[str]
    tests: Sequence[str] | None
    """The prompt's commands that `--test` asks for, in place of the prompt."""
    pre: str | None
    """The path of the script to run first."""
    post: str | None
    """The path of the script to run last."""
    opens_terminals: bool
    only_cleans: bool
    fixes_arp: bool = False

    def check(self, options: Mapping[str, object]) -> None:
        """Refuse what does not go with the options of `testbed run`."""
        if self.tests is not None and "script" in options:
            raise BadInput("--test and --script each take the prompt's place; use --pre or --post")
        topology = str(options.get("topology", ""))
        if "link" in options and topology and not is_file(topology):
            raise BadInput(
                f"--link is for a topology from Mininet; for {topology}, use --loss and"
                " --bandwidth, or `link A B delay 5ms` at the prompt"
            )
        if self.opens_terminals and options.get("engine") == "simulate":
            raise BadInput("--xterms needs --engine emulate")

    def arp(self, hosts_use_arp: bool) -> list[Script]:
        """Return the script that carries out `--arp`, if that has anything to do."""
        from testbed.prompt.script import Script

        if self.fixes_arp and not hosts_use_arp:
            print("note: --arp has no effect: every host has permanent ARP entries already")
        return [Script("--arp", "py net.staticArp()")] * (self.fixes_arp and hosts_use_arp)

    def scripts(self) -> tuple[list[Script], Script | None, list[Script]]:
        """Return what runs before the prompt, what takes its place, and what runs after it."""
        from testbed.prompt.script import Script  # The readers are slow to import.

        before = [Script("--xterms", "py net.startTerms()")] * self.opens_terminals
        before += [Script.from_file(self.pre)] if self.pre else []
        tests = None if self.tests is None else Script("--test", "\n".join(self.tests))
        return before, tests, [Script.from_file(self.post)] if self.post else []


def take(arguments: Sequence[str], prog: str) -> tuple[MininetFlags, list[str]]:
    """Parse Mininet's flags, and return them with the arguments left for `testbed run`."""
    given, rest = _parser(prog).parse_known_args(arguments)
    notes = []
    if given.link in CHOICES["links"]:  # These two also abbreviate options of ours.
        rest += ["--links", given.link]
    elif given.link in ("default", "tc", "tcu", "ovs"):
        notes.append(f"--link {given.link} is not needed: links' bw, delay and loss always hold")
    elif given.link is not None:
        rest.append(f"--link={given.link}")
    if given.host and given.host[-1].isdecimal():
        rest += ["--hosts", given.host.pop()]
    for flag in _FLAGS:
        notes += _notes_on(flag, getattr(given, flag.names.split()[0][2:]) or ())
    if given.clean:
        notes.append("there is nothing to clean: the kernel removes a run's network when it ends")
    tests = given.test and [line for option in given.test for line in _commands(option)]
    switches = given.xterms, given.clean, given.arp
    return MininetFlags(notes, tests, given.pre, given.post, *switches), rest


def _parser(prog: str) -> argparse.ArgumentParser:
    parser = Parser(prog, add_help=False, allow_abbrev=False)
    add = parser.add_argument
    for flag in _FLAGS:
        if flag.takes_value:
            add(*flag.names.split(), action="append")
        else:
            add(*flag.names.split(), action="append_const", const="")
    for name in "--link", "--pre", "--post":
        add(name)
    add("--test", action="append")
    add("--arp", action="store_true")
    add("--xterms", "-x", action="store_true")
    add("--clean", "-c", action="store_true")
    return parser


def _notes_on(flag: _Flag, values: Sequence[str]) -> Iterator[str]:
    for value in values:
        typed = f"{flag.names.split()[0]} {value}".strip()
        is_harmless = not flag.harmless_values or value.partition(",")[0] in flag.harmless_values
        if not (flag.why_needless and is_harmless):
            raise BadInput(f"Mininet's {typed} is not available: {flag.advice}")
        yield f"{typed} has no effect: {flag.why_needless}"


def _commands(option: str) -> Iterator[str]:
    """Turn one `--test`, such as `pingall+iperf`, into the prompt's commands."""
    for test in option.split("+"):
        if test.lower() not in _TESTS:
            raise BadInput(
                f"--test takes {', '.join(_TESTS)}, not {test!r}; for another, or for arguments,"
                " put a line such as `py net.iperf(seconds=2)` in a file, and use --script"
            )
        yield from _TESTS[test.lower()]
