import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from probe import Probe

from hemap_site.store import save_site


@pytest.fixture(scope="session")
def site_folder(two_rooms, tmp_path_factory):
    return save_site(two_rooms, tmp_path_factory.mktemp("site") / "site")


@pytest.fixture(scope="module")
def probe(ros):
    with Probe("robot") as probe:
        yield probe


@pytest.fixture(scope="session")
def start_node():
    """Runs a node's `main` as a process in the namespace `robot`."""

    @contextmanager
    def start(module, packages=(), **parameters):
        command = [sys.executable, "-c", f"from {module} import main; raise SystemExit(main())"]
        command += ["--ros-args", "-r", "__ns:=/robot"]
        for name, value in {"bond": False, **parameters}.items():
            command += ["-p", f"{name}:={value}"]
        path = os.pathsep.join([*map(str, packages), os.environ["PYTHONPATH"]])
        with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}) as process:
            try:
                yield process
            finally:
                process.send_signal(signal.SIGINT)
                try:
                    process.wait(30)
                finally:
                    process.kill()

    return start
