"""What the distribution holds. Its name, version and dependencies are in pyproject.toml."""

from setuptools import find_namespace_packages, setup
from setuptools.command.build_py import build_py

TOP_LEVEL = ["controllers", "testbed", "topologies", "traffic"]


class WithExamples(build_py):
    """Puts the examples inside the package, where `testbed example` finds them."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("examples", f"{self.build_lib}/testbed/examples")


setup(
    cmdclass={"build_py": WithExamples},
    package_dir={"": "."},
    packages=find_namespace_packages(
        include=[*TOP_LEVEL, *(f"{package}.*" for package in TOP_LEVEL)],
        exclude=["*.__pycache__"],
    ),
    package_data={
        "": ["py.typed", "*.c", "*.h", "*.json", "*.html", "*.css", "*.js", "*.ini", "*.j2"]
    },
)
