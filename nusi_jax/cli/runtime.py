"""JAX's settings for the command line. The library itself changes none."""

import atexit
import gc
import os
import re
import sys
import warnings
from contextlib import suppress
from functools import partial
from glob import escape
from pathlib import Path

from .cores import usable_cores

# A march's step is many tiny kernels. This joins them, and XLA takes it only from the environment.
_ONE_KERNEL = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000"
_CACHE_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def configure_jax() -> None:
    """Float64, a device for each core, and compiled programs kept between runs."""
    _spare_python()
    import jax

    jax.config.update("jax_enable_x64", True)
    forced = "device_count" in os.environ.get("XLA_FLAGS", "")
    if _ONE_KERNEL.partition("=")[0] not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} {_ONE_KERNEL}".strip()
    if jax.config.values["jax_num_cpu_devices"] < 1 and not forced:
        jax.config.update("jax_num_cpu_devices", usable_cores())
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    warnings.filterwarnings("always", _CACHE_FAULT.pattern)
    warnings.showwarning = partial(_show, set())


def _spare_python() -> None:
    # Imports and traces make millions of objects that stay, and each collection visits them all.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # NumPy's products are small, and its idle threads would spin on the cores that JAX needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _show(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Each warning once, as one line. A fault of the cache is mended in silence."""
    if fault := _CACHE_FAULT.match(str(message)):
        if fault[1] == "reading":
            _forget(fault[2])
    elif str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr, flush=True)


def _forget(program: str) -> None:
    """JAX compiles it anew, but never replaces an entry that a kill or a full disk cut short."""
    import jax

    with suppress(OSError):
        for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(
            f"{escape(program)}-*-cache"
        ):
            entry.unlink(missing_ok=True)


def _cache_folder() -> Path | None:
    """NUSI_CACHE, which an empty value turns off; else the user's cache folder."""
    chosen = os.environ.get("NUSI_CACHE")
    if chosen == "":
        return None
    try:
        base = os.environ.get("XDG_CACHE_HOME")
        folder = Path(chosen) if chosen else Path(base or Path.home() / ".cache") / "nusi-jax"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
