"""A TurtleBot3's battery, as the OpenCR's firmware reports it and acts on it."""

_EMPTY, _FULL, _CUTOFF = 10.5, 12.3, 11.0
"""Volts: those that are reported as 0 and 100%, and that below which the motors lose power."""
_CUTOFF_DELAY = 6.0
"""Seconds."""
_SAG = 0.04
"""Volts by which the motors' load lowers the reading. This is a guess."""


class Battery:
    """The voltage falls evenly, so that `charge` goes from 1 to 0 in `runtime` seconds."""

    def __init__(self, charge: float, runtime: float) -> None:
        self.charge, self._runtime = charge, runtime
        self._loaded, self._low_for = False, 0.0

    def drain(self, dt: float, driving: bool) -> None:
        """Let `dt` seconds pass."""
        self.charge = max(self.charge - dt / self._runtime, 0.0)
        self._loaded = driving and self.powers_motors
        self._low_for = self._low_for + dt if self.voltage < _CUTOFF else 0.0

    @property
    def voltage(self) -> float:
        return _EMPTY + self.charge * (_FULL - _EMPTY) - _SAG * self._loaded

    @property
    def percentage(self) -> float:
        """From 0 to 100, although the message is defined from 0 to 1."""
        return max(100 * (self.voltage - _EMPTY) / (_FULL - _EMPTY), 0.0)

    @property
    def powers_motors(self) -> bool:
        return self._low_for < _CUTOFF_DELAY
