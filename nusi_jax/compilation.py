"""XLA's options for the programs that people wait for. None changes more than a rounding."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

# Each device has one core, so no kernel should wait for another thread.
_ONE_CORE = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# These halve the time to compile. Small kernels run as fast, and large ones a third slower.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}


@cache
def tuned_jit(function: Callable[..., Any], static_argnums: tuple[int, ...], bulk: bool) -> Any:
    """`jax.jit`, not to be called within another. A `bulk` program runs longer than it compiles."""
    options = _ONE_CORE if bulk else _ONE_CORE | _QUICK
    known = jax.default_backend() == "cpu" and _accepted(options)
    return jax.jit(
        function, static_argnums=static_argnums, compiler_options=options if known else None
    )


def _accepted(options: dict[str, Any]) -> bool:
    """A later release of XLA may drop any of them."""
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
