"""The one path from sensor readings to the detector. The simulator, a replay and the nodes feed it.

    Reading -> Estimator (odometry, tags, scan, frame -> SLAM) -> View -> Ledger -> Detector

A source asks a `FrameGate` before it renders or decodes a frame, since that is the costly part.
"""

from hemap_estimation.estimator.frame_gate import FrameGate
from hemap_estimation.estimator.pipeline import Estimator

__all__ = ["Estimator", "FrameGate"]
