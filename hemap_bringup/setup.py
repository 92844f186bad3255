"""For colcon. pip builds from the pyproject.toml at the root."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "hemap_bringup"
DATA = [
    path for path in Path(NAME).rglob("*.*") if not path.match("*.py*") and "__" not in str(path)
]

setup(
    name=NAME,
    version="0.1.0",
    description="Launch files, the mission server, the command line and the report of HEMaP",
    license="Apache-2.0",
    packages=find_packages(include=["hemap", NAME, f"{NAME}.*"]),
    package_data={NAME: [str(path.relative_to(NAME)) for path in DATA], "hemap": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *(
            (f"share/{NAME}/{folder}", [str(path) for path in Path(folder).glob("*.*")])
            for folder in ("launch", "params", "rviz", "urdf")
        ),
    ],
    zip_safe=False,
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "guard = hemap_bringup.ros.guard_node:main",
            "hemap = hemap_bringup.cli:main",
            "mission = hemap_bringup.ros.mission_cli:main",
            "mission_server = hemap_bringup.ros.mission_node:main",
            "preflight = hemap_bringup.ros.preflight:main",
            "realsense = hemap_bringup.ros.realsense_node:main",
        ]
    },
)
