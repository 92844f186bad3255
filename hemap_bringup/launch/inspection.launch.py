"""HEMaP and Nav2, for a robot or a simulator that is started elsewhere."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from hemap_bringup.ros.driver_launching import record_bag
from hemap_bringup.ros.launching import (
    TOPICS,
    adapted_parameters,
    end_launch,
    process_environment,
    respawning,
    scratch_folder,
    settings_parameters,
    site_folder,
)
from hemap_common.files.documents import read_yaml
from hemap_site.store import load_site

SHARE = Path(get_package_share_directory("hemap_bringup"))

ARGUMENTS = {
    "site": ("", "A folder from `hemap site`, a site spec or a mesh; empty for the built-in tank"),
    "asset": ("", "The tank's name. Each has its own known parts and baseline"),
    "namespace": ("", "Of every node and topic, tf included"),
    "use_sim_time": ("false", "Follow /clock"),
    "time_scale": ("1.0", "How fast that clock runs, so that Nav2's control loops keep up"),
    "base_frame": ("base_link", "The frame that Nav2 steers"),
    "odom_frame": ("odom", "Nav2's name for the odometry's frame"),
    "start": ("site", "Where the start pose comes from: site, tag or rviz"),
    "profile": ("default", "default or paper"),
    "config": ("", "Settings that override the profile's, as for `hemap simulate --config`"),
    "params_file": (str(SHARE / "params/nav2_params.yaml"), "Parameters of Nav2 and our nodes"),
    "executive": ("tree", "tree or python"),
    "tree": ("inspect.xml", "A behaviour tree's path, or the name of a shipped one"),
    "use_composition": ("false", "Run the SLAM and the detector in one process"),
    "reliable_images": ("false", "Ask for lost images again; needs a reliable camera driver"),
    "navigation": ("true", "Start Nav2 on this host"),
    "estimation": ("true", "Start the SLAM, the detector and the mission server on this host"),
    "planner": ("true", "Start the planner on this host"),
    "guard": ("true", "Start the guard beside Nav2 or the SLAM; false if another host has it"),
    "respawn": ("true", "Start a crashed SLAM, detector, planner or guard again"),
    "bag": ("", "A new folder to record a bag in, which `hemap detect` replays"),
    "rviz": ("false", "Start RViz"),
    "start_mission": ("false", "Start a mission as soon as the stack is up"),
    "exit_when_done": ("false", "End the launch when that mission has its report"),
    "out": ("", "That mission's run folder; empty for runs/DATE_TIME"),
    "resume": ("false", "Go on with the incomplete run in `out`"),
    "steps": ("0", "Its limits; 0 leaves each to the settings"),
    "time_budget": ("0", "Seconds by which to be back"),
    "coverage_goal": ("0", "The share of the surface to clear"),
    "seed": ("0", "For the planner"),
    "log_level": ("warn", "Of Nav2's nodes"),
}
NAV2_NODES = {
    "map_server": "nav2_map_server",
    # It waits for map -> odom, without which the controller's costmap would log errors.
    "planner_server": "nav2_planner",
    "controller_server": "nav2_controller",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}
# In the order that commands pass them, with the topic that each gives.
FILTERS = {"velocity_smoother": "cmd_vel_smoothed", "collision_monitor": "cmd_vel_monitored"}
# These repeat themselves many times a second, on a busy computer or with a silent sensor.
CHATTY = {"BehaviorTreeEngine": "error", "collision_monitor": "error", "tf_help": "fatal"}
RECORDED = [name for name in TOPICS if name != "battery_topic"]


class Stack:
    """The arguments of one launch, and the processes that they ask for."""

    def __init__(self, context):
        self._context = context
        self._namespace = "/".join(["", *filter(None, self.value("namespace").split("/"))])
        site = site_folder(self.value("site"))
        topics = {default: self.value(name) for name, default in TOPICS.items()}
        self._remappings = [("/tf", "tf"), ("/tf_static", "tf_static"), *topics.items()]
        values = {
            "use_sim_time": self.flag("use_sim_time"),
            "yaml_filename": str(site / "map.yaml"),
            "robot_base_frame": self.value("base_frame"),
            "base_frame_id": self.value("base_frame"),
            "odom_frame_id": self.value("odom_frame"),
            "robot_radius": float(load_site(site).robot_radius),
        }
        file, scale = Path(self.value("params_file")), float(self.value("time_scale"))
        self._file = str(adapted_parameters(file, self._namespace, values, topics, scale))
        sections = [name.rpartition("/")[2] for name in read_yaml(file, dict)]
        self._filters = [name for name in FILTERS if name in sections]
        self._settings = settings_parameters(self.value("profile"), self.value("config"))
        self._settings |= {"site": str(site), "use_sim_time": values["use_sim_time"], "bond": False}
        self._settings["asset"] = self.value("asset")

    def value(self, name):
        return LaunchConfiguration(name).perform(self._context)

    def flag(self, name):
        return evaluate_condition_expression(self._context, [LaunchConfiguration(name)])

    def processes(self):
        managed = []
        if self.flag("navigation"):
            yield from self._navigation()
        if self.flag("guard") and (self.flag("navigation") or self.flag("estimation")):
            yield self._guard()
        if self.flag("estimation"):
            yield from self._estimation()
            if self.value("bag"):
                yield record_bag(self._context, self.value("bag"), RECORDED, ["tf"])
            managed += ["hemap_slam", "hemap_detector", "hemap_mission"]
        if self.flag("planner"):
            yield self._respawning("hemap_planner", "planner", self._settings)
            managed.insert(0, "hemap_planner")
        if managed:
            yield self._manager("hemap" if self.flag("estimation") else "planner", managed)
        if self.flag("rviz"):
            parameters = [{"use_sim_time": self.flag("use_sim_time")}]
            yield self._node("rviz2", "rviz2", parameters, ["-d", str(SHARE / "rviz/hemap.rviz")])
        if self.flag("start_mission") and self.flag("estimation"):
            yield self._mission()

    def _navigation(self):
        quiet = ["--ros-args", "--log-level", self.value("log_level")]
        if self.value("log_level") == "warn":
            controller = f"{self._namespace}/controller_server".strip("/").replace("/", ".")
            for logger, level in (CHATTY | {controller: "error"}).items():
                quiet += ["--log-level", f"{logger}:={level}"]
        topic = "cmd_vel_nav"
        for name, package in NAV2_NODES.items():
            # After Ctrl-C, a tree halts only once its calls to the others have timed out.
            patience = "30" if name == "bt_navigator" else "5"
            remapped = {"cmd_vel": topic}
            yield self._node(package, name, [self._file], quiet, remapped, sigterm_timeout=patience)
        for name in self._filters:
            topics = {"cmd_vel_in_topic": topic, "cmd_vel_out_topic": FILTERS[name]}
            yield self._node(f"nav2_{name}", name, [self._file, topics], quiet, {"cmd_vel": topic})
            topic = FILTERS[name]
        yield self._manager("navigation", [*self._filters, *NAV2_NODES])

    def _guard(self):
        """It takes the last topic of our Nav2. Any other Nav2 sends on cmd_vel_monitored."""
        topic = ["cmd_vel_nav", *(FILTERS[name] for name in self._filters)][-1]
        remapped = {"cmd_vel_monitored": topic} if self.flag("navigation") else {}
        clock = {"use_sim_time": self.flag("use_sim_time")}
        return self._respawning("hemap_bringup", "guard", clock, remapped)

    def _estimation(self):
        inputs = self._settings | {
            "reliable_images": self.flag("reliable_images"),
            "start": self.value("start"),
            "odom_frame": self.value("odom_frame"),
            "pose_file": str(scratch_folder() / "pose.json"),
        }
        for name in ["estimation"] if self.flag("use_composition") else ["slam", "detector"]:
            yield self._respawning("hemap_estimation", name, inputs)
        tree = Path(self.value("tree"))
        choice = self._settings | {
            "executive": self.value("executive"),
            "behavior_tree": str(tree.absolute() if tree.is_file() else tree),
            "guarded": True,
        }
        if self.flag("navigation"):
            choice["nav2_servers"] = " ".join([*self._filters, *NAV2_NODES])
        if not self.flag("respawn"):
            choice["recovery_timeout"] = 0.0
        yield self._ours("hemap_bringup", "mission_server", choice, on_exit=end_launch)

    def _mission(self):
        arguments = ["--namespace", self._namespace, "--timeout", "600", "start"]
        for name in ("out", "steps", "time_budget", "coverage_goal", "seed"):
            arguments += [f"--{name.replace('_', '-')}={self.value(name)}"]
        arguments += ["--resume"] * self.flag("resume")

        finish = end_launch if self.flag("exit_when_done") else None
        return self._node(
            "hemap_bringup", "mission", [], arguments, on_exit=finish, sigterm_timeout="30"
        )

    def _respawning(self, package, executable, parameters, remappings=None):
        def make(again, on_exit):
            # The lifecycle manager has done its work by then.
            own = parameters | ({"autostart": True} if again else {})
            options = {"remappings": remappings, "again": again}
            return self._ours(package, executable, own, on_exit=on_exit, **options)

        return respawning(make) if self.flag("respawn") else make(False, None)

    def _ours(self, package, executable, parameters, **options):
        # After Ctrl-C they save the run and write its report, which takes more than launch's 5 s.
        parameters = [self._file, parameters]
        return self._node(package, executable, parameters, sigterm_timeout="30", **options)

    def _manager(self, suffix, nodes):
        # With no bonds, whose loss would take every node down. The mission names the one at fault.
        parameters = [{"autostart": True, "node_names": nodes, "bond_timeout": 0.0}]
        quiet = ["--ros-args", "--log-level", self.value("log_level")]
        name = f"lifecycle_manager_{suffix}"
        return self._node(
            "nav2_lifecycle_manager", "lifecycle_manager", parameters, quiet, name=name
        )

    def _node(
        self, package, executable, parameters, arguments=(), remappings=None, again=False, **options
    ):
        return Node(
            package=package,
            executable=executable,
            namespace=self._namespace or None,
            parameters=parameters,
            arguments=list(arguments),
            remappings=list((dict(self._remappings) | (remappings or {})).items()),
            output="screen",
            additional_env=process_environment(respawned=again),
            **options,
        )


def generate_launch_description():
    topics = {name: (default, "A topic of the robot") for name, default in TOPICS.items()}
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in (ARGUMENTS | topics).items()
            ),
            OpaqueFunction(function=lambda context: list(Stack(context).processes())),
        ]
    )
