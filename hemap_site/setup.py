"""For colcon. pip builds from the pyproject.toml at the root."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "hemap_site"
DATA = [
    path for path in Path(NAME).rglob("*.*") if not path.match("*.py*") and "__" not in str(path)
]

setup(
    name=NAME,
    version="0.1.0",
    description="The model of a confined space",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: [str(path.relative_to(NAME)) for path in DATA]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    zip_safe=False,
    extras_require={"test": ["pytest"]},
)
