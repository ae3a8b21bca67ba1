"""What the distribution holds. Its name, version and dependencies are in pyproject.toml."""

from setuptools import find_namespace_packages, setup

TOP_LEVEL = ["controllers", "testbed", "topologies", "traffic"]

setup(
    package_dir={"": "."},
    packages=find_namespace_packages(
        include=[*TOP_LEVEL, *(f"{package}.*" for package in TOP_LEVEL)],
        exclude=["*.__pycache__"],
    ),
    package_data={"": ["py.typed", "*.c", "*.h", "*.json", "*.html", "*.css", "*.js"]},
)
