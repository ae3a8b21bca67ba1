"""The process that all OpenFlow between the switches and their controller passes through.

    python -m testbed.emulator.openflow.relay SOCKET DELAY_S

It delays the messages, and counts them. The switches connect to the Unix socket. Each line of input
is JSON: `{"to": PATH}`, `{"to": [IP, PORT]}` or `{"to": null}` names the controller and ends every
connection, and `{}` only asks. The answer is a line of JSON with the fields of `Relay.report`.
"""

from __future__ import annotations

import asyncio
import json
import os
import struct
import sys
import time
from collections import Counter
from contextlib import suppress
from typing import Any

_HEADER = struct.Struct("!BBH4x")
_LAST_VERSION = 6
_SHARED = """hello error echo-request echo-reply experimenter features-request features-reply
    get-config-request get-config-reply set-config packet-in flow-removed port-status packet-out
    flow-mod"""
_IN_1_0 = """port-mod stats-request stats-reply barrier-request barrier-reply
    queue-get-config-request queue-get-config-reply"""
_IN_1_3 = """group-mod port-mod table-mod multipart-request multipart-reply barrier-request
    barrier-reply queue-get-config-request queue-get-config-reply role-request role-reply
    get-async-request get-async-reply set-async meter-mod"""
_KINDS = [dict(enumerate(f"{_SHARED} {rest}".split())) for rest in (_IN_1_3, _IN_1_0)]
_MOST_WAITING = 1000
"""Messages on their way along one connection. The sender then has to wait, as on a full link."""
_MOST_ERRORS = 20
"""For each report. All are counted."""


class _Connection:
    """One switch's. Its datapath id is known from its answer to the controller's first question."""

    def __init__(self, switch: asyncio.StreamWriter) -> None:
        self.switch = switch
        self.dpid: int | None = None


class Relay:
    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._controller: str | list[Any] | None = None
        self._connections: set[_Connection] = set()
        self._messages: Counter[str] = Counter()
        self._errors: list[tuple[int | None, int, int]] = []
        self._problem: str | None = None

    async def run(self, path: str) -> None:
        await asyncio.start_unix_server(self._serve, path, backlog=4096)
        orders = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
        async for line in orders:
            if "to" in (order := json.loads(line)):
                self._controller, self._problem = order["to"], None
                for connection in self._connections:
                    connection.switch.transport.abort()
                self._connections.clear()
            print(json.dumps(self.report()), flush=True)

    def report(self) -> dict[str, Any]:
        errors, self._errors = self._errors, []
        return {
            "messages": self._messages,
            "connected": [each.dpid for each in self._connections if each.dpid is not None],
            "errors": errors,
            "problem": self._problem,
        }

    async def _serve(self, from_switch: asyncio.StreamReader, switch: asyncio.StreamWriter) -> None:
        self._connections.add(connection := _Connection(switch))
        try:
            if ends := await self._connect():
                from_controller, controller = ends
                await asyncio.gather(
                    self._carry(from_switch, controller, connection),
                    self._carry(from_controller, switch, None),
                )
        finally:
            self._connections.discard(connection)
            switch.close()

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter] | None:
        try:
            if isinstance(self._controller, str):
                return await asyncio.open_unix_connection(self._controller)
            if self._controller:
                return await asyncio.wait_for(asyncio.open_connection(*self._controller), 5)
        except (OSError, asyncio.TimeoutError) as error:
            number = getattr(error, "errno", None)
            self._problem = os.strerror(number) if number else "No answer"
        return None

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, switch: _Connection | None
    ) -> None:
        """Carry one direction until it ends. `switch` is the sender, unless the controller is."""
        waiting: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(_MOST_WAITING)
        delivering = asyncio.create_task(_deliver(waiting, writer))
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                version, kind, length = _HEADER.unpack(header := await reader.readexactly(8))
                if length < len(header) or (version > _LAST_VERSION and kind):
                    self._problem = "It does not speak OpenFlow"
                    break
                body = await reader.readexactly(length - len(header))
                self._notice(_KINDS[version == 1].get(kind, "other"), body, switch)
                await waiting.put((time.monotonic() + self._delay_s, header + body))
        if switch:
            switch.dpid = None
        await waiting.put((time.monotonic() + self._delay_s, b""))
        await delivering

    def _notice(self, kind: str, body: bytes, switch: _Connection | None) -> None:
        self._messages[kind] += 1
        if kind == "features-reply" and switch:
            switch.dpid, self._problem = int.from_bytes(body[:8], "big"), None
        elif kind == "error" and body.startswith(b"\0\0"):
            self._problem = "It and the switches have no version of OpenFlow in common"
        elif kind == "error" and switch and len(self._errors) < _MOST_ERRORS:
            self._errors.append((switch.dpid, *struct.unpack_from("!HH", body)))


async def _deliver(
    waiting: asyncio.Queue[tuple[float, bytes]], writer: asyncio.StreamWriter
) -> None:
    """Write each message when it is due. An empty one closes the connection."""
    while True:
        due_s, message = await waiting.get()
        if (early_s := due_s - time.monotonic()) > 0:
            await asyncio.sleep(early_s)
        if not message:
            writer.close()
            return
        if not writer.is_closing():
            writer.write(message)
            with suppress(OSError):
                await writer.drain()


if __name__ == "__main__":
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    asyncio.run(Relay(float(sys.argv[2])).run(sys.argv[1]))
