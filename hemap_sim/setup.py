"""For colcon. pip builds from the pyproject.toml at the root."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "hemap_sim"
DATA = [
    path for path in Path(NAME).rglob("*.*") if not path.match("*.py*") and "__" not in str(path)
]

setup(
    name=NAME,
    version="0.1.0",
    description="A simulated inspection robot, its ROS bridge, and benchmarks",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: [str(path.relative_to(NAME)) for path in DATA]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    zip_safe=False,
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "clock = hemap_sim.ros.clock_node:main",
            "depth_noise = hemap_sim.ros.depth_noise_node:main",
            "simulator = hemap_sim.ros.simulator_node:main",
        ]
    },
)
