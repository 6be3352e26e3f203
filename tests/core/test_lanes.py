import re

import jax
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import problems
from jaxnn._support import threads
from jaxnn.core import lanes

rng = np.random.default_rng(0)
LOW_RANK = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 50))
GAPS = np.where(rng.random(LOW_RANK.shape) < 0.6, LOW_RANK, np.nan)
U, Y = random_record(300, order=4, outputs=2, inputs=1)
# Unsorted, with a repeat, and no multiple of the lanes.
MUS = rng.permutation(np.r_[np.geomspace(0.3, 10, 24), 10.0])


def completion(mu):
    return problems.matrix_completion(GAPS, mu)


def system_id(mu):
    return problems.system_id(U, Y, mu, rows=12)


@pytest.fixture
def programs(monkeypatch):
    """Those that are handed to lanes, on one CPU of three cores."""
    seen, compile_now = [], lanes.compile_now

    def spy(*arguments):
        seen.append(compile_now(*arguments))
        return seen[-1]

    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(lanes, "is_one_cpu", lambda: True)
    monkeypatch.setattr(lanes, "compile_now", spy)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("make", [completion, system_id])
def test_lanes_match_one_lane_in_the_order_given(programs, make):
    alone = jaxnn.path(make, MUS, batched=False, tol=1e-9)
    assert not programs
    dealt = jaxnn.path(make, MUS, tol=1e-9)
    assert jax.tree.structure(dealt) == jax.tree.structure(alone)
    assert isinstance(dealt.x, jax.Array)
    np.testing.assert_allclose(dealt.objective, alone.objective, rtol=2e-9)
    np.testing.assert_allclose(dealt.x, alone.x, atol=1e-3)
    # Two batched LAPACK calls at once could deadlock.
    calls = re.findall(r"= (.*) custom-call.*lapack_", programs[0].compiled.as_text())
    assert calls
    assert not any(re.search(r"\[\d+,\d+,\d+", shapes) for shapes in calls)


@pytest.mark.slow
def test_a_second_call_compiles_nothing(programs, caplog):
    jaxnn.path(completion, MUS)
    with jax.log_compiles():
        jaxnn.path(completion, 2 * MUS)
    assert len(programs) == 2
    assert "XLA compilation" not in caplog.text


@pytest.mark.slow
def test_lanes_keep_the_precision_of_the_calling_thread(programs):
    with jax.enable_x64(False):
        sols = jaxnn.path(completion, MUS)
    assert programs
    assert sols.x.dtype == np.float32
    assert sols.converged.all()


@pytest.mark.slow
def test_a_failure_reads_as_it_does_in_one_lane(programs):
    messages = []
    for batched in (None, False):
        with pytest.raises(jaxnn.SolveError) as error:
            jaxnn.path(completion, MUS, batched=batched, tol=1e-12, max_steps=2)
        messages.append(re.sub(r"[\d.e+-]+", "", str(error.value)))
    assert programs
    assert messages[0] == messages[1]


@pytest.mark.slow
def test_a_differentiated_path_keeps_to_one_lane(programs):
    slope = jax.grad(lambda scale: jaxnn.path(completion, scale * MUS).objective.sum())(1.0)
    sols = jaxnn.path(completion, MUS, batched=False)
    norms = np.linalg.norm(sols.x, "nuc", axis=(1, 2))
    assert not programs
    np.testing.assert_allclose(slope, MUS @ norms, rtol=1e-3)
