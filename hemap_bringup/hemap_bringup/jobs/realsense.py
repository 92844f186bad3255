"""Depth and colour from a RealSense camera, or from a recording made by its SDK."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hemap_common.errors import HemapError, InputError
from hemap_common.settings import StageSettings, setting
from hemap_estimation.observations import Frame
from hemap_estimation.recordings.readers.realsense import decode_frameset

_COLOUR_UNIT = 1e-4
"""Seconds in one unit of the colour sensor's exposure."""
_LONGEST_DEPTH_EXPOSURE = 33_000
"""Microseconds: as long as it could be at 30 frames a second."""


class RealSenseSettings(StageSettings):
    recording: str = setting("", "A .bag saved by the RealSense SDK, to play in place of a camera")
    repeat: bool = setting(False, "Play the recording over and over")
    serial: str = setting("", "The camera's serial number; empty for the first one found")
    depth_width: int = setting(848, "Width of the depth image", "px", gt=0)
    depth_height: int = setting(480, "Height of the depth image", "px", gt=0)
    colour_width: int = setting(1280, "Width of the colour image", "px", gt=0)
    colour_height: int = setting(720, "Height of the colour image", "px", gt=0)
    rate: int = setting(6, "Frames a second", "Hz", gt=0)
    exposure: float = setting(0.01, "Of colour; 0 for automatic", "s", ge=0, le=0.2)
    gain: int = setting(64, "Of colour, with a fixed exposure", ge=0, le=128)
    projector: float = setting(150.0, "Power of the infrared projector", "mW", ge=0, le=360)

    def options(self) -> dict[str, dict[str, bool | int | float]]:
        """By module, the SDK's options, with realsense2_camera's names and types.

        In the dark, automatic exposure takes the whole frame time. That of colour has no limit to
        set, so it is switched off.
        """
        colour: dict[str, bool | int | float] = {
            "auto_exposure_priority": False,
            "enable_auto_exposure": not self.exposure,
        }
        if self.exposure:
            colour |= {"exposure": max(round(self.exposure / _COLOUR_UNIT), 1), "gain": self.gain}
        depth = {"laser_power": self.projector, "auto_exposure_limit": _LONGEST_DEPTH_EXPOSURE}
        return {"rgb_camera": colour, "depth_module": depth}


@dataclass(frozen=True, eq=False)
class Frameset(Frame):
    """The two sensors are not synchronised, so their images may be half a period apart."""

    colour_offset: float = 0.0
    """Seconds by which the colour image is later than `stamp`."""


class RealSense:
    """An open camera or recording. Call `close` when done."""

    def __init__(self, settings: RealSenseSettings) -> None:
        try:
            import pyrealsense2
        except ImportError as error:
            raise HemapError(
                f"The RealSense SDK does not load ({error}). Run: pip install pyrealsense2"
            ) from error
        self._rs, self._live = pyrealsense2, not settings.recording
        self._endless = self._live or settings.repeat
        self._pipeline = self._rs.pipeline()
        try:
            request = self._request(settings)
            if self._live:
                # The limit on the depth's exposure cannot be set while it streams.
                self._set_options(request.resolve(self._pipeline).get_device(), settings)
            self._device = self._pipeline.start(request).get_device()
        except RuntimeError as error:
            raise _not_opened(settings, error) from error

    def read(self, timeout: float, now: Callable[[], float]) -> Frameset | None:
        """The next frame, rectified; None if `timeout` seconds pass first.

        Its stamp is the time of exposure on the clock `now`, or else the time of arrival.
        """
        try:
            arrived, frames = self._pipeline.try_wait_for_frames(round(1000 * timeout))
        except RuntimeError as error:
            raise HemapError(f"The camera failed: {error}. Check its USB cable.") from error
        if not arrived or not frames.get_depth_frame():
            return None
        stamp, system_time, frame = now(), time.time(), decode_frameset(frames)
        depth, colour = frames.get_depth_frame(), frames.get_color_frame()
        domain, offset = depth.frame_timestamp_domain, 0.0
        if colour and colour.frame_timestamp_domain == domain:
            offset = (colour.get_timestamp() - depth.get_timestamp()) / 1000
        if self._live and domain != self._rs.timestamp_domain.hardware_clock:
            stamp -= system_time - frame.stamp
        return Frameset(stamp, frame.depth, frame.camera, frame.photo, offset)

    @property
    def ended(self) -> bool:
        """Whether a recording has played to its end. One that repeats also stops for a moment."""
        stopped = self._rs.playback_status.stopped
        return not self._endless and self._device.as_playback().current_status() == stopped

    def close(self) -> None:
        self._pipeline.stop()

    def _set_options(self, device: Any, settings: RealSenseSettings) -> None:
        options = settings.options()
        for sensor in device.query_sensors():
            module = "depth_module" if sensor.is_depth_sensor() else "rgb_camera"
            for name, value in options[module].items():
                if sensor.supports(option := getattr(self._rs.option, name)):
                    sensor.set_option(option, value)

    def _request(self, settings: RealSenseSettings) -> Any:
        rs, config = self._rs, self._rs.config()
        if settings.recording:
            config.enable_device_from_file(
                str(Path(settings.recording).expanduser()), settings.repeat
            )
            config.enable_stream(rs.stream.depth)
            config.enable_stream(rs.stream.color)
            return config
        if settings.serial:
            config.enable_device(settings.serial)
        depth = (settings.depth_width, settings.depth_height, rs.format.z16)
        colour = (settings.colour_width, settings.colour_height, rs.format.rgb8)
        config.enable_stream(rs.stream.depth, *depth, settings.rate)
        config.enable_stream(rs.stream.color, *colour, settings.rate)
        return config


def _not_opened(settings: RealSenseSettings, error: Exception) -> HemapError:
    if settings.recording:
        return InputError(
            f"{settings.recording} cannot be played: {error}. Give a .bag with depth and colour "
            "that the RealSense SDK saved; `ros2 bag play` plays ROS 2 bags."
        )
    return HemapError(
        f"No RealSense camera opened: {error}. Plug it into a USB 3 port, close other programs "
        "that use it, and choose sizes and a rate that `rs-enumerate-devices` lists."
    )
