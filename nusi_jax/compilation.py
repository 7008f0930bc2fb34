"""XLA's options for the programs that people wait for. None changes more than a rounding."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

# docs/performance.md says what each gains.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_backend_optimization_level": 1,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
}


@cache
def tuned_jit(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Any:
    """`jax.jit` with those options. JAX refuses a call of it from within another `jit`."""
    return jax.jit(function, static_argnums=static_argnums, compiler_options=_options())


@cache
def _options() -> dict[str, Any]:
    """None for a release of XLA that does not know them all, or for an accelerator."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile(_OPTIONS)
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return _OPTIONS
