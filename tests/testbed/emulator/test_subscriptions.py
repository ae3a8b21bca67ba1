"""Keeping the kernel's announcements from a process."""

import socket
import subprocess

import pytest

from testbed.emulator.kernel import linux, subscriptions
from testbed.emulator.kernel.announcements import LINKS
from testbed.emulator.kernel.namespace import Namespace


@pytest.mark.root
def test_a_subscriber_hears_only_of_what_happens_afterwards():
    home = Namespace.create("home", {})
    with (
        home.open_socket(socket.AF_NETLINK, socket.SOCK_RAW) as listener,
        subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[listener.fileno()]) as holder,
    ):
        listener.bind((0, LINKS))
        listener.setblocking(False)
        with subscriptions.suspended([holder.pid]):
            linux.set_interface_up(home.control, "lo", False)
        with pytest.raises(BlockingIOError):
            listener.recv(1)
        linux.set_interface_up(home.control, "lo", True)
        assert listener.recv(1)
    home.close()
