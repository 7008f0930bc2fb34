"""Print all of the benchmark's tables, in Markdown.

nuSIprop is timed in the same run where `import nuSIprop` works.
"""

import argparse
import multiprocessing
import os
import platform
from pathlib import Path

import jax
import solvers
from commands import LONG, USUAL, commands
from releases import against


def configure(asynchronous: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    jax.config.update("jax_cpu_enable_async_dispatch", asynchronous)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out whole commands")
    parser.add_argument("--long", action="store_true", help="add those that take minutes")
    parser.add_argument("--against", type=Path, help="another checkout, to compare cold starts")
    arguments = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores;", end=" ")
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, float64\n", flush=True)
    # First, while this process is small: a child's peak memory starts from its parent's.
    if arguments.against:
        against(arguments.against)
    if not arguments.quick:
        commands(USUAL + LONG * arguments.long)
    # JAX reads these settings once, so the second set needs a process of its own.
    with multiprocessing.get_context("spawn").Pool(1, configure, (False,)) as pool:
        synchronous = pool.apply(solvers.speed)
    configure(True)
    solvers.print_speed(solvers.speed(), synchronous)
    solvers.accuracy()
    solvers.tree_level()
