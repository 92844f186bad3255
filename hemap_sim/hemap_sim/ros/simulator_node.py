"""The simulator bridge: `cmd_vel` in; the clock and the robot's sensors out."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any, Literal

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Twist
from rclpy.clock import Clock, ClockType
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Float32, Header
from std_srvs.srv import SetBool

from hemap_common.ros.geometry import planar_pose, pose_message, time_message, xyz
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.sensors.camera import CameraSettings
from hemap_common.settings import StageSettings, setting
from hemap_interfaces.msg import Truth
from hemap_sim.ros.battery import Battery
from hemap_sim.ros.drivers import Base, DepthCamera
from hemap_sim.scene.objects import OBJECT_SETS, place_objects, read_objects
from hemap_sim.settings import TRIALS, Settings, WorldSettings
from hemap_sim.world import World
from hemap_site.ros.node import NodeSettings

_EPOCH = 1000.0
"""The clock's first second. tf reads a time of zero as "the latest"."""
_COMMAND_LIFE = 0.2
"""Simulated seconds that one command may drive for, before time waits for the next."""
_LONGEST_WAIT = 1.0
"""Wall seconds without a command after which time goes on, and the robot with it."""
_BATTERY_RATE = 2.0
"""Hertz."""
_SENSORS = "camera", "lidar", "odometry", "transform"


class SimulatorSettings(NodeSettings):
    objects: str = setting("tools", f"{', '.join(OBJECT_SETS)}, or an objects file")
    trial: Literal["standard", "harsh", "field", "worn"] = setting(
        "standard", "Gives each `world` parameter that is left at its default"
    )
    seed: int = setting(0, "For the objects' places and all noise", ge=0)
    speed: float = setting(1.0, "Simulated seconds in a second, at most", gt=0, le=100)
    step: float = setting(0.1, "Period of the clock and the odometry", "s", gt=0, le=0.2)
    scan_rate: float = setting(5.0, "Of the lidar; 0 for no lidar", "Hz", ge=0, le=100)
    tag_rate: float = setting(2.0, "Of the tag detections", "Hz", gt=0, le=100)
    image_rate: float = setting(2.0, "Of the depth and colour images", "Hz", gt=0, le=100)
    colour_stride: int = setting(2, "The colour image is 1280 x 720 over this", ge=1, le=8)
    publish_tf: bool = setting(True, "Publish the sensors' mountings, for want of a description")
    clock_waits: bool = setting(True, "Hold the clock for a late controller")
    odom_frame: str = setting("odom", "The odometry's frame")
    robot_frame: str = setting("base_link", "The frame that the sensors are mounted on")
    odometry_jump: bool = setting(True, "The odometry jumps at ±π, as a TurtleBot3's does")
    lidar_sweep: bool = setting(True, "A scan takes its whole period, while the robot moves")
    colour_lead: float = setting(
        0.0, "Colour is taken, and stamped, this long before depth", "s", ge=0, le=0.1
    )
    battery_charge: float = setting(1.0, "At the start; the motors stop at 0.28", ge=0, le=1)
    battery_runtime: float = setting(9000.0, "From a charge of 1 to 0", "s", gt=0)


class _Stages(StageSettings):
    camera: CameraSettings = CameraSettings()
    world: WorldSettings = WorldSettings()


class SimulatorNode(ManagedNode):
    """Time runs while this node is active. It owns the clock, so leave `use_sim_time` off."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_simulator", **options)
        self._own_parameters = self.declare_settings(SimulatorSettings)
        self._stage_parameters = self.declare_settings(_Stages)
        self._working = dict.fromkeys(_SENSORS, True)
        self._commanded: dict[str, tuple[int, float]] = {}
        """By topic, the tick and the wall time of the last command."""
        self._ticks = 0
        self._timer: Any = None
        self._velocity = 0.0, 0.0

    def configure(self) -> None:
        own = self._own = self._own_parameters.read()
        stages, site = self._stage_parameters.read(), own.load_site()
        changed = stages.world.model_dump(exclude_defaults=True)
        overrides = TRIALS[own.trial] | {f"world.{name}": value for name, value in changed.items()}
        world = _Stages.profile("default", overrides).world
        world = world.model_copy(update={"colour_lag": world.colour_lag + own.colour_lead})
        if own.objects in OBJECT_SETS:
            objects = place_objects(site, own.objects, own.seed, world)
        else:
            objects = read_objects(Path(own.objects).expanduser())
        self._mount = stages.camera.base_from_camera()
        settings = Settings(camera=stages.camera, world=world)
        self._world = World(site, objects, settings, own.seed)
        self._battery = Battery(own.battery_charge, own.battery_runtime)
        # The renderer compiles on first use. Better now than with the clock running.
        self._world.frame().photo()

    def connect(self) -> None:
        own = self._own
        sweep = own.lidar_sweep / own.scan_rate if own.scan_rate else None
        self._base = Base(self, own.odometry_jump, sweep, own.odom_frame)
        self._camera = DepthCamera(self, own.colour_stride, own.colour_lead)
        self._clock_publisher = self.create_publisher(ClockMessage, "/clock", 10)
        self._truth = self.create_publisher(Truth, "simulator/truth", LATCHED)
        self._gauge = self.create_publisher(BatteryState, "battery_state", 10)
        self.create_subscription(Float32, "simulator/charge", self._on_charge, 1)
        self.create_subscription(Twist, "cmd_vel", self._on_command, 1)
        if own.clock_waits:
            # The smoother repeats a command, so only its input shows that the controller is late.
            note = partial(self._note_command, "cmd_vel_nav")
            self.create_subscription(Twist, "cmd_vel_nav", note, 1, raw=True)
        self.create_subscription(Pose, "simulator/carry", self._on_carry, 1)
        for sensor in _SENSORS:
            self.create_service(SetBool, f"simulator/set_{sensor}", partial(self._switch, sensor))

    def activate(self) -> None:
        if self._own.publish_tf:
            self._base.publish_mounts(self._mount, self._own.robot_frame)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(self._own.step / self._own.speed, self._tick, clock=steady)

    def deactivate(self) -> None:
        self._timer.cancel()

    def _on_command(self, command: Twist) -> None:
        """As on a TurtleBot3, a command is in force until the next."""
        velocity = command.linear.x, command.angular.z
        self._velocity = velocity if all(map(math.isfinite, velocity)) else (0.0, 0.0)
        self._note_command("cmd_vel", command)

    def _on_carry(self, pose: Pose) -> None:
        if all(map(math.isfinite, place := planar_pose(pose))):
            self._world.carry(place)

    def _on_charge(self, charge: Float32) -> None:
        if 0 <= charge.data <= 1:
            self._battery.charge = charge.data

    def _note_command(self, topic: str, _command: object) -> None:
        self._commanded[topic] = self._ticks, time.monotonic()

    def _switch(self, sensor: str, request: SetBool.Request, response: SetBool.Response) -> Any:
        self._working[sensor], response.success = request.data, True
        return response

    def _command_is_late(self) -> bool:
        return any(self._velocity) and any(
            (self._ticks - tick) * self._own.step >= _COMMAND_LIFE
            and time.monotonic() - wall < _LONGEST_WAIT
            for tick, wall in self._commanded.values()
        )

    def _tick(self) -> None:
        world, step = self._world, self._own.step
        # Humble's controller runs on the wall clock. On a busy computer it falls behind, and a
        # robot that drove on would be steered more coarsely than any real one.
        if self._own.clock_waits and self._command_is_late():
            return
        before = world.odometry
        self._battery.drain(step, any(self._velocity))
        speed, turn_rate = self._velocity if self._battery.powers_motors else (0.0, 0.0)
        world.drive(speed, turn_rate, step)
        self._ticks += 1
        stamp = time_message(_EPOCH + self._ticks * step)
        self._clock_publisher.publish(ClockMessage(clock=stamp))
        self._base.odometry_on = self._working["odometry"]
        self._base.transform_on = self._working["transform"]
        self._base.publish_odometry(stamp, before, world.odometry, step)
        if self._working["lidar"] and self._due(self._own.scan_rate):
            self._base.publish_scan(stamp, world)
        if self._working["camera"] and self._due(self._own.tag_rate):
            self._camera.publish_tags(stamp, world)
        if self._due(_BATTERY_RATE):
            self._publish_battery(stamp)
        if self._due(self._own.image_rate):
            self._publish_truth(stamp)
            if self._working["camera"]:
                self._camera.publish_images(stamp, world)

    def _due(self, rate: float) -> bool:
        return rate > 0 and self._ticks % max(round(1 / (rate * self._own.step)), 1) == 0

    def _publish_battery(self, stamp: Time) -> None:
        state = BatteryState(header=Header(stamp=stamp), present=True)
        state.voltage, state.percentage = self._battery.voltage, self._battery.percentage
        self._gauge.publish(state)

    def _publish_truth(self, stamp: Time) -> None:
        world = self._world
        self._truth.publish(
            Truth(
                header=self.header(stamp),
                pose=pose_message(world.map_from_base),
                objects=[xyz(Point, debris.centre) for debris in world.objects],
                structure_contacts=int(world.contacts["structure"]),
                object_contacts=int(world.contacts["object"]),
                wrong_way_passes=int(world.wrong_way_passes),
            )
        )


def main() -> int:
    return run_nodes(SimulatorNode)
