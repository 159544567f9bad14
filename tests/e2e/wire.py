"""Speaks tcm's protocol from Python, to play an agent, a tcmctl or a tcmd that misbehaves."""

import re
import socket
import struct
import subprocess

from google.protobuf import descriptor_pb2, message_factory

from harness import DEADLINE_S, ROOT

AGENT, CONTROL, DAEMON = 1, 2, 3
VERSION, UNSUPPORTED, INVALID, NO_SUCH_PROCESS, TIMEOUT, LIMIT = range(1, 7)
DEFAULT, AUTO, ENV, PROGRAM, POLICY, OPERATOR = range(6)
STATS = re.findall(r'X\(\w+, "(\w+)", STAT_KIND', (ROOT / "proto/stats.h").read_text())

_schema = subprocess.check_output(["protoc-c", "-o/dev/stdout", "proto/tcm.proto"], cwd=ROOT)
_files = descriptor_pb2.FileDescriptorSet.FromString(_schema).file
Frame = message_factory.GetMessages(_files)["tcm.Frame"]


def pack(**fields):
    body = Frame(**fields).SerializeToString()
    return struct.pack(">I", len(body)) + body


def report(tunables=(), **stats):
    return {"stats": [stats.get(name, 0) for name in STATS], "tunables": list(tunables)}


class Link:
    """One end of a connection."""

    def __init__(self, connected):
        self.socket = connected
        self.socket.settimeout(DEADLINE_S)
        self._input = connected.makefile("rb")

    @classmethod
    def connect(cls, path, role=None):
        """With a role, it also shakes hands."""
        connected = socket.socket(socket.AF_UNIX)
        connected.connect(str(path))
        link = cls(connected)
        if role:
            link.send(hello={"version": 1, "oldest_version": 1, "role": role, "release": "test"})
            assert link.receive().hello.role == DAEMON
        return link

    def send(self, **fields):
        self.socket.sendall(pack(**fields))

    def receive(self, kind=None):
        """The next frame, or the next of that kind. None once the other side has closed."""
        try:
            while header := self._input.read(4):
                frame = Frame.FromString(self._input.read(struct.unpack(">I", header)[0]))
                if kind is None or frame.HasField(kind):
                    return frame
        except ConnectionResetError:
            pass
        return None

    def wait_for_close(self):
        while self.receive() is not None:
            pass

    def close(self):
        self._input.close()
        self.socket.close()
