"""Commands that run beside a test, as a user would start them from a terminal."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

_NEEDED = set()


def check_launches():
    """Fail at once if a command that the test relies on has ended."""
    for launched in list(_NEEDED):
        code = launched.process.poll()
        assert code is None, f"`{' '.join(launched.process.args)}` has ended with status {code}."


class Launched:
    """A context manager, which leaves no process behind."""

    def __init__(self, *command):
        # A test runner in the background ignores SIGINT, and a child would inherit that.
        self.process = subprocess.Popen(
            ["env", "--default-signal=INT", *map(str, command)],
            stdin=subprocess.DEVNULL,
            preexec_fn=os.setpgrp,
        )
        _NEEDED.add(self)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _NEEDED.discard(self)
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.signal(signal.SIGKILL)
        self.process.wait()

    def signal(self, number):
        """Send it to every process."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def wait(self, timeout):
        """The exit status."""
        _NEEDED.discard(self)
        return self.process.wait(timeout)

    def nodes(self):
        """The processes, by the names of their executables."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, StopIteration):
                words = child.cmdline()
                name = next(Path(word).name for word in words if "python" not in Path(word).name)
                renamed = [word[8:] for word in words if word.startswith("__node:=")]
                found[renamed[0] if renamed else name] = child
        return found


def launch(file, **arguments):
    words = [f"{name}:={_spell(value)}" for name, value in arguments.items()]
    return Launched("ros2", "launch", "hemap_bringup", f"{file}.launch.py", *words)


def ros_arguments(remappings=(), **parameters):
    """For a node that is run by itself."""
    words = [word for remapping in remappings for word in ("-r", remapping)]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={_spell(value)}"]
    return ["--ros-args", *words]


def _spell(value):
    return str(value).lower() if isinstance(value, bool) else value
