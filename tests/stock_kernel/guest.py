"""Run one command on Debian's packaged kernel, under QEMU's software emulation.

    sudo .venv/bin/python -m tests.stock_kernel.guest uname -r

The guest has no network. It sees this machine's files, and what it changes in them stays in its
memory. Only /scratch, which is the folder of --scratch, is written through.
"""

import argparse
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from testbed.config.machine import SBIN, find_program
from tests.stock_kernel import packages
from tests.stock_kernel.packages import Unavailable, output_of

BOOT_MODULES = "virtio_pci", "9pnet_virtio", "9p", "overlay"
DAEMONS = "smcroute", "pimd"
"""The tests run both, and Debian lets only one be installed."""
MACHINE = [
    *("-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio", "-nic", "none"),
    *("-accel", "tcg", "-cpu", "Nehalem,+rdrand", "-m", "2G"),
    # The guest's clock counts its instructions, a nanosecond each. However slow or busy this
    # machine is, the guest sees one steady processor, and its timers and delays mean something.
    *("-icount", "shift=0,sleep=off"),
    *("-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests"),
]


def initramfs(kernel, folder):
    """Pack `init` with the modules that it needs to reach the host's files."""
    (modules := folder / "root/modules").mkdir(parents=True)
    where = "--dirname", kernel, "--set-version", packages.release(kernel), "--config", os.devnull
    steps = output_of("modprobe", *where, "--show-depends", "--all", *BOOT_MODULES).splitlines()
    files = dict.fromkeys(Path(step.split()[1]) for step in steps if step.startswith("insmod"))
    for order, file in enumerate(files):
        shutil.copy(file, modules / f"{order:02}-{file.name}")
    root = modules.parent
    shutil.copy(Path(__file__).with_name("init"), root)
    shutil.copy(packages.busybox(), root)
    (root / "modules-folder").write_text(str((kernel / "lib/modules").resolve()))
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = folder / "initramfs"
    output_of(str(packages.busybox()), "cpio", "-oH", "newc", "-F", archive, input=names, cwd=root)
    return archive


def share(tag, path, options):
    path = str(path).replace(",", ",,")
    return "-virtfs", f"local,mount_tag={tag},path={path},security_model=none,{options}"


def run(command, package, scratch, timeout_s):
    """The command's exit status. Its output goes to ours."""
    kernel = packages.kernel(package)
    daemons = [str(packages.unpacked(name) / "usr/sbin") for name in DAEMONS]
    path = os.pathsep.join([*os.get_exec_path(), *daemons, *SBIN])
    environment = ["env", f"PATH={path}", "HOME=/root", "LANG=C.UTF-8", "TMPDIR=/run/tmp"]
    job = f"cd {shlex.quote(str(Path.cwd()))} && {shlex.join([*environment, *command])}"
    (scratch / "job").write_text(f"{job}\necho $? >/scratch/status\n")
    (status := scratch / "status").unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        qemu = [
            *(find_program("qemu-system-x86_64"), *MACHINE),
            *("-kernel", kernel / f"boot/vmlinuz-{packages.release(kernel)}"),
            *("-initrd", initramfs(kernel, Path(folder))),
            *share("host", "/", "readonly=on,multidevs=remap"),
            *share("scratch", scratch.absolute(), "multidevs=remap"),
        ]
        try:
            subprocess.run(qemu, stdin=subprocess.DEVNULL, timeout=timeout_s)
        except subprocess.TimeoutExpired:
            raise Unavailable(f"stopped after {timeout_s:g} s; --timeout gives it longer") from None
    if not status.exists():
        raise Unavailable("it ended before the command did")
    return int(status.read_text())


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.stock_kernel.guest",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    default = os.environ.get("KERNEL_PACKAGE", "linux-image-amd64")
    add("--package", default=default, help="the kernel's package (%(default)s)")
    add("--scratch", type=Path, metavar="DIR", help="the guest's /scratch (a temporary folder)")
    add("--timeout", type=float, default=1800, metavar="SECONDS", help="(%(default)s)")
    add("command", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    if not given.command:
        parser.error("name a command")
    if os.geteuid() != 0 or platform.machine() != "x86_64":
        parser.error("this needs root on an x86-64 machine, whose programs the guest runs")
    try:
        with tempfile.TemporaryDirectory() as temporary:
            (scratch := given.scratch or Path(temporary)).mkdir(parents=True, exist_ok=True)
            return run(given.command, given.package, scratch, given.timeout)
    except (Unavailable, OSError) as error:
        return f"guest: {error}"


if __name__ == "__main__":
    sys.exit(main())
