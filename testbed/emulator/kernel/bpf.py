"""eBPF programs and maps, through libbpf."""

from __future__ import annotations

import ctypes
import os
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from testbed.config.machine import Problem
from testbed.emulator.kernel.compiler import compiled
from testbed.errors import RunFailed

_UNDER_LOCK = 4  # BPF_F_LOCK
_CLASSIFIER = 3  # BPF_PROG_TYPE_SCHED_CLS


@cache
def _libbpf() -> ctypes.CDLL:
    library = ctypes.CDLL("libbpf.so", use_errno=True)
    for finder in "open_file", "find_map_by_name", "find_program_by_name":
        getattr(library, f"bpf_object__{finder}").restype = ctypes.c_void_p
    library.libbpf_get_error.restype = ctypes.c_long
    return library


@dataclass(frozen=True)
class Map:
    """A map by its descriptor, which a child process can inherit."""

    descriptor: int
    key_bytes: int
    value_bytes: int
    flags: int = 0
    lock_bytes: int = 0
    """How many bytes at the end of `value_bytes` hold the entry's lock."""

    def get(self, key: bytes) -> bytes | None:
        value = ctypes.create_string_buffer(self.value_bytes)
        flags = ctypes.c_uint64(self.flags)
        is_absent = _libbpf().bpf_map_lookup_elem_flags(self.descriptor, key, value, flags)
        return None if is_absent else value.raw[: self.value_bytes - self.lock_bytes]

    def put(self, key: bytes, value: bytes) -> None:
        if len(value) > self.value_bytes - self.lock_bytes:
            raise RunFailed("a router or xTR has more branches than its forwarder has room for")
        value = value.ljust(self.value_bytes, b"\0")
        if _libbpf().bpf_map_update_elem(self.descriptor, key, value, ctypes.c_uint64(self.flags)):
            raise RunFailed(f"the forwarder refused state: {os.strerror(ctypes.get_errno())}")

    def discard(self, key: bytes) -> None:
        _libbpf().bpf_map_delete_elem(self.descriptor, key)

    def items(self) -> Iterator[tuple[bytes, bytes]]:
        keys: dict[bytes, None] = {}  # A walk starts again when its place is deleted.
        key, following = None, ctypes.create_string_buffer(self.key_bytes)
        while not _libbpf().bpf_map_get_next_key(self.descriptor, key, following):
            keys[key := following.raw] = None
        return ((key, value) for key in keys if (value := self.get(key)) is not None)


class Object:
    """An eBPF object, compiled from one of our C sources and loaded.

    `sizes` are the maps' numbers of entries.
    """

    def __init__(self, source: Path, defines: Mapping[str, int], sizes: Mapping[str, int]) -> None:
        headers = Path("/usr/include", sysconfig.get_config_var("MULTIARCH") or "")
        flags = "-c", "-g", "-target", "bpf", f"-I{headers}"
        defines = {**defines, "PROCESSORS": _libbpf().libbpf_num_possible_cpus()}
        path = compiled(source, "clang", *flags, *(f"-D{k}={v}" for k, v in defines.items()))
        self._object = ctypes.c_void_p(_libbpf().bpf_object__open_file(bytes(path), None))
        if error := _libbpf().libbpf_get_error(self._object):  # Before 1.0, a failure is not null.
            raise RunFailed(f"libbpf cannot read {source.name}: {os.strerror(-error)}")
        if not hasattr(_libbpf(), "bpf_object__next_program"):  # It came with libbpf 0.6.
            self._type_tc_programs()
        for name, size in sizes.items():
            _libbpf().bpf_map__set_max_entries(self._find("map", name), size)
        if error := _libbpf().bpf_object__load(self._object):
            cause = os.strerror(ctypes.get_errno() or -error)
            self.close()
            raise RunFailed(f"the kernel refused {source.name}: {cause}")

    def _type_tc_programs(self) -> None:
        """Before 0.6, as on Ubuntu 22.04, libbpf does not know what the section `tc` holds."""
        bpf, program = _libbpf(), ctypes.c_void_p()
        bpf.bpf_program__next.restype = ctypes.c_void_p
        bpf.bpf_program__section_name.restype = ctypes.c_char_p
        while program := ctypes.c_void_p(bpf.bpf_program__next(program, self._object)):
            if bpf.bpf_program__section_name(program) == b"tc":
                bpf.bpf_program__set_type(program, _CLASSIFIER)

    def _find(self, kind: str, name: str) -> ctypes.c_void_p:
        finder = getattr(_libbpf(), f"bpf_object__find_{kind}_by_name")
        return ctypes.c_void_p(finder(self._object, name.encode()))

    def program(self, name: str) -> int:
        return int(_libbpf().bpf_program__fd(self._find("program", name)))

    def map(self, name: str) -> Map:
        found, bpf = self._find("map", name), _libbpf()
        sizes = bpf.bpf_map__key_size(found), bpf.bpf_map__value_size(found)
        if copy := self._find("map", f"{name}_copy"):  # See COPIED_TABLE in multicast.bpf.h.
            lock_bytes = sizes[1] - bpf.bpf_map__value_size(copy)
            return Map(bpf.bpf_map__fd(found), *sizes, _UNDER_LOCK, lock_bytes)
        return Map(bpf.bpf_map__fd(found), *sizes)

    def close(self) -> None:
        _libbpf().bpf_object__close(self._object)


def loading_problem() -> Problem | None:
    """Return a problem if clang, libbpf or the kernel refuses a program like the forwarders."""
    try:
        Object(Path(__file__).with_name("trial.bpf.c"), {}, {}).close()
    except (RunFailed, OSError) as error:
        return Problem(
            f"an eBPF program does not load ({str(error).removesuffix('; try --check')})",
            "start the container with `--privileged`, or use the Vagrantfile's virtual machine",
        )
    return None
