"""A RaptorQ-coded stream's receiver, and its source: a program like `traffic.source`.

    python -m traffic.fountain [--redundancy SHARE] PATHS FILE GROUP SSRC RATE_BPS [VIDEO]

FILE, unless it is empty, is sent again and again in place of a video. Symbols leave as
a Poisson process. A receiver's account is of blocks, not of packets.
"""

from __future__ import annotations

import argparse
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count, islice
from pathlib import Path
from random import Random
from typing import Any

from raptorq import Decoder, Encoder

from controllers.wire.labels import label_of
from traffic import rtp, source, video
from traffic.blocks import GOLDEN, HEADER, REDUNDANCY, Blocks, dither
from traffic.clock import Clock
from traffic.receiver import Receiver, arrivals

_SYMBOL_BYTES = rtp.PACKET_BYTES - HEADER.size - 4  # RaptorQ adds its own id.
_SO_NO_CHECK, _TAGS = 11, 0xFFFE
_OPEN_BLOCKS = 32


def slots(
    blocks: Blocks, paths: int, ssrc: int, payloads: Iterator[bytes]
) -> Iterator[list[bytes]]:
    """Yield a packet for every path, for each instant of sending."""
    # Tags are evenly spaced, and in an order that spreads any share evenly over the block.
    ranks = sorted(range(blocks.symbols), key=lambda slot: slot * GOLDEN % 1)
    clock = Clock.inherited()
    for block in count():
        encoder = Encoder.with_defaults(b"".join(islice(payloads, blocks.payloads)), _SYMBOL_BYTES)
        symbols = iter(encoder.get_encoded_packets(paths * blocks.symbols - blocks.payloads))
        shift, began_ns = dither(block), clock.dated(time.time_ns())
        for slot in range(blocks.symbols):
            tag = int((ranks.index(slot) + shift) / blocks.symbols * _TAGS)
            yield [
                HEADER.pack(label_of(path, 0), tag, ssrc, block, began_ns) + next(symbols)
                for path in range(paths)
            ]


def carousel(file: Path, blocks: Blocks) -> Iterator[bytes]:
    """Yield a file's payloads without end. Each round starts a block."""
    with file.open("rb") as data:
        payloads = blocks.payloads * blocks.holding(file.stat().st_size)
        while True:
            data.seek(0)
            for _ in range(payloads):
                yield data.read(video.PAYLOAD_BYTES).ljust(video.PAYLOAD_BYTES, b"\0")


class FountainSource(source.Source):
    def __init__(
        self,
        paths: int,
        file: str,
        group: str,
        ssrc: int,
        rate_bps: float,
        payloads: Iterator[bytes],
        redundancy: float = REDUNDANCY,
    ) -> None:
        super().__init__(group, ssrc, rate_bps, payloads)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_NO_CHECK, 1)  # Routers change the label.
        blocks, self._random = Blocks.at(rate_bps, redundancy), Random(ssrc)
        self._slots = slots(blocks, paths, ssrc, carousel(Path(file), blocks) if file else payloads)
        self._slots_per_s = blocks.symbols / blocks.period_s

    def _emit(self) -> float:
        for packet in next(self._slots):
            with suppress(OSError):
                self._socket.sendto(packet, (self._group, rtp.STREAM_PORT))
        return self._random.expovariate(self._slots_per_s)


def _is_well_formed(symbol: bytes) -> bool:
    """The library would panic at another length, or at a source block number other than 0."""
    return len(symbol) == 4 + _SYMBOL_BYTES and not symbol[0]


class BlockDecoder:
    def __init__(self, blocks: Blocks) -> None:
        self._bytes = blocks.payloads * video.PAYLOAD_BYTES
        self._open: dict[int, Decoder | None] = {}

    def add(self, block: int, symbol: bytes) -> bytes | None:
        """Return the block's bytes, if this symbol completes it."""
        if not _is_well_formed(symbol):
            return None
        if block not in self._open:
            self._open[block] = Decoder.with_defaults(self._bytes, _SYMBOL_BYTES)
            if len(self._open) > _OPEN_BLOCKS:
                del self._open[next(iter(self._open))]
        if (decoder := self._open[block]) is None:
            return None
        data: bytes | None = decoder.decode(symbol)
        if data is not None:
            self._open[block] = None
        return data


class FountainReceiver(Receiver):
    def __init__(self, blocks: Blocks, file_bytes: int, *arguments: Any) -> None:
        """`file_bytes` is the size of the file that is being sent, or 0."""
        super().__init__(*arguments)
        self._file_bytes, self._file_blocks = file_bytes, blocks.holding(file_bytes)
        self._decoder = BlockDecoder(blocks)

    def _read_stream(self) -> None:
        for packet, arrived_ns, _ in arrivals(self._stream, rtp.PACKET_BYTES):
            symbol = packet[HEADER.size :]
            if not _is_well_formed(symbol) or HEADER.unpack_from(packet)[2] != self._ssrc:
                self._reception.malformed += 1
                continue
            *_, block, began_ns = HEADER.unpack_from(packet)
            if not self._reception.has(block):
                self._reception.symbols[block] += 1
            if data := self._decoder.add(block, symbol):
                del self._reception.symbols[block]
                times_s = self._times_s(began_ns, arrived_ns)
                is_new = self._reception.add(block, *times_s)
                if self.recording and self._file_bytes:  # What one round misses, another brings.
                    offset = self.recording.seek(block % self._file_blocks * len(data))
                    self.recording.write(data[: self._file_bytes - offset])
                elif self.recording and is_new:
                    self.recorder.add(block, *times_s, data)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--redundancy", type=float, default=REDUNDANCY)
    parser.add_argument("paths", type=int)
    parser.add_argument("file")
    parser.add_argument("stream", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    kind = partial(FountainSource, options.paths, options.file, redundancy=options.redundancy)
    source.main(*options.stream, kind=kind)


if __name__ == "__main__":
    main()
