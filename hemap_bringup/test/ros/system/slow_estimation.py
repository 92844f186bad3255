"""The composed estimator, with seconds of pure Python added to every solve and every update."""

import sys
import time

from hemap_estimation.ros.composed import main
from hemap_estimation.run import RunWriter
from hemap_estimation.slam import Slam


def slowed(method):
    def slow(*args):
        # Spinning, unlike sleeping, competes for the interpreter.
        end = time.monotonic() + float(sys.argv[1])
        while time.monotonic() < end:
            pass
        return method(*args)

    return slow


if __name__ == "__main__":
    Slam.add_look, RunWriter.update = slowed(Slam.add_look), slowed(RunWriter.update)
    sys.exit(main())
