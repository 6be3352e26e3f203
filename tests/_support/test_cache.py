import subprocess
import sys

import pytest

SCRIPT = """
import sys, jax, numpy as np, jaxnn
assert jax.config.jax_compilation_cache_dir is None
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
jaxnn.enable_compilation_cache(sys.argv[1])
jaxnn.solve(jaxnn.problems.lasso(np.eye(3), np.ones(3), 0.5))
print(*(events.count("/jax/compilation_cache/cache_" + name) for name in ("hits", "misses")))
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    run = lambda: subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], text=True)
    (hits, misses), again = map(int, run().split()), run().split()
    # JAX may ask twice for one of its own conversions, and find it the second time.
    assert hits < misses
    assert again == [str(hits + misses), "0"]
