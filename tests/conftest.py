import gc
import os

# Before NumPy loads: the workers already fill the cores, and BLAS threads would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest

from benchmarks import records

jax.config.update("jax_enable_x64", True)
# Tracing makes millions of small objects, and collecting them as often as usual slows it.
gc.set_threshold(200_000, 20, 20)

# The suite's time goes on compiling small programs, which these flags make seven times faster.
# XLA aborts on a flag that it does not know, hence the version check.
_FLAGS = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", _FLAGS)


@pytest.fixture(scope="session")
def record():
    def load(name, samples=None):
        try:
            return records.record(name, samples)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return load


@pytest.fixture(autouse=True, scope="module")
def free_compiled_programs():
    """Thousands of live programs would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
