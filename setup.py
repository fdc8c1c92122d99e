"""What pyproject.toml cannot say: the two source roots, and the C that is built."""

import sys
import sysconfig
from glob import glob

if sysconfig.get_config_var("Py_GIL_DISABLED"):
    sys.exit("binder-runtime relies on the GIL: use a regular Python, not a free-threaded build")
if sys.platform != "linux" or sys.maxsize < 2**32:
    sys.exit("binder-runtime needs Linux and a 64-bit Python")

from setuptools import Extension, find_packages, setup

SERVICES = ["servicemanager", "binderctl", "binderbridge"]

# A plain shared library for LD_PRELOAD, which Python never imports. Its client.c includes
# libbinder's C sources.
SHIM = Extension(
    "binderd.shim.libbinder-shim",
    sources=sorted(glob("binderd/shim/**/*.c", recursive=True)),
    depends=[*glob("binderd/shim/**/*.h", recursive=True), *glob("libbinder/_native/*.[ch]")],
    include_dirs=["libbinder/_native"],
    define_macros=[("_GNU_SOURCE", None)],
    extra_compile_args=["-O2", "-Wall", "-Wextra", "-fvisibility=hidden"],
    libraries=["dl", "pthread"],
    extra_link_args=["-Wl,-z,defs"],
    py_limited_api=True,
)

setup(
    packages=[
        *find_packages(include=["libbinder*", "binderd*", "mediaserver*"]),
        *find_packages("services"),
    ],
    package_dir={
        **{name: name for name in ["libbinder", "binderd", "mediaserver"]},
        **{name: f"services/{name}" for name in SERVICES},
    },
    ext_modules=[SHIM],
    cffi_modules=["libbinder/_native/build.py:builder"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
