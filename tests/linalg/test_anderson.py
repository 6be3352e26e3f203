import jax
import numpy as np
import pytest

from jaxnn.linalg import anderson

rng = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(70_001,), (20, 4003)])
def test_a_sketch_keeps_inner_products(shape):
    wave = np.broadcast_to(np.sin(0.01 * np.arange(shape[-1])), shape)
    edges = np.zeros(shape)
    edges[..., :20], edges[..., -20:] = 1, -1
    arrays = np.stack([np.ones(shape), wave, edges, rng.standard_normal(shape)])
    arrays = np.stack([array / np.linalg.norm(array) for array in arrays])
    sketches = np.asarray(jax.jit(jax.vmap(anderson._sketch))(arrays)).reshape(4, -1)
    whole = arrays.reshape(4, -1)
    assert sketches.size < whole.size / 7
    np.testing.assert_allclose(sketches @ sketches.T, whole @ whole.T, atol=0.2)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_sketched_mixing_solves_a_linear_map_with_few_rates(dtype):
    rates = rng.choice([0.5, 0.9, 0.99], 70_001)
    offset = rng.standard_normal(70_001).astype(dtype)

    def step(_, memory):
        x, memory = memory.propose()
        image = rates * x + offset
        return memory.record(image, image - x, False)

    memory = jax.lax.fori_loop(0, 12, step, anderson.start(0 * offset, 5))
    np.testing.assert_allclose(
        jax.jit(anderson.Memory.propose)(memory)[0], offset / (1 - rates), atol=1e-3
    )
