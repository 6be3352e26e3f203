import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

from jaxnn import StateSpace
from jaxnn.io import load_model, save_model

SAMPLE = Path(__file__).with_name("model_v1.json")


def test_version_1_still_loads():
    model = load_model(SAMPLE)
    np.testing.assert_allclose(model.simulate([2.0, 1.0])[:, 0], [23.0, 22.0])
    assert (model.dt, model.input_names, model.output_names) == (0.1, ("valve",), ("level",))
    assert (model.K.item(), model.noise_covariance.item()) == (0.25, 0.04)


def test_version_2_keeps_delays_and_noise():
    model = load_model(SAMPLE.with_name("model_v2.json"))
    assert (model.order, model.delays, model.A.shape) == (1, (2,), (3, 3))
    np.testing.assert_allclose(model.step_response(5)[:, 0, 0], [0, 0, 0, 1, 1.5])
    assert (model.noise_A.item(), model.noise_B.item()) == (0.9, 0.4)


@pytest.mark.parametrize("inputs", [0, 2])
def test_round_trip_is_exact(tmp_path, inputs):
    draw = np.random.default_rng(0).standard_normal
    matrices = map(draw, [(3, 3), (3, inputs), (1, 3), (1, inputs), 3])
    model = StateSpace(*matrices, K=draw((3, 1)), dt=1e-5, output_names=["温度"])
    model = model.delayed([3, 0][:inputs])
    save_model(model, tmp_path / "model.json")
    assert eqx.tree_equal(load_model(tmp_path / "model.json"), model)
    assert [file.name for file in tmp_path.iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a jaxnn model"),
        ({"version": 3}, "Upgrade"),
        ({"version": 2}, "damaged"),
        ({"A": [[1.0, 2.0]]}, "damaged"),
        ({"D": [[None]]}, "damaged"),
        ({"input_names": ["a", "b"]}, "damaged"),
    ],
)
def test_bad_files_are_refused(tmp_path, change, message):
    (file := tmp_path / "model.json").write_text(
        json.dumps(json.loads(SAMPLE.read_text()) | change)
    )
    with pytest.raises(ValueError, match=message):
        load_model(file)
