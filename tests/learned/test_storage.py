import json
import zipfile
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxnn import Problem, functions, learned, problems, solvers
from tests.marks import sampled

SAMPLES = Path(__file__).parent / "samples"
A = np.array([[1.0, 0.5, -0.2], [0.3, -1.0, 0.8]])
b = np.array([1.0, 2.0])


def lasso(b):
    return problems.lasso(A, b, 0.1)


def perturbed(net):
    shift = lambda leaf: leaf + 0.1 * np.cos(np.arange(leaf.size)).reshape(leaf.shape)
    return eqx.tree_at(lambda net: net.parameters, net, jax.tree.map(shift, net.parameters))


NETWORKS = {
    "lista": lambda: learned.LISTA(A, 3, tied=True),
    "listacp": lambda: learned.LISTACP(A, 3, mu=0.2),
    "listacpss": lambda: learned.LISTACPSS(A, 3, selection=0.3, max_selection=0.4),
    "alista": lambda: learned.ALISTA(A, 3),
    "unroll": lambda: learned.unroll(solvers.FISTA(), lasso, 3),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_new_file_and_the_version_1_sample_give_the_same_network(name, tmp_path):
    net, like = perturbed(NETWORKS[name]()), NETWORKS[name]() if name == "unroll" else None
    learned.save(net, tmp_path / "net.zip")
    assert [file.name for file in tmp_path.iterdir()] == ["net.zip"]
    expected = json.loads((SAMPLES / "outputs-v1.json").read_text())[name]
    for file in (tmp_path / "net.zip", SAMPLES / f"{name}-v1.zip"):
        np.testing.assert_allclose(learned.load(file, like)(b), expected, rtol=1e-9)


def with_dictionary(maker, *arguments, first=A):
    make = lambda b, D: problems.lasso(D, b, 0.1)
    return maker(solvers.FISTA(), make, *arguments, learn={"D": first})


SINCE_VERSION_2 = {
    "trained": lambda: None,
    "hyperlista": lambda: None,
    "dictionary": lambda: with_dictionary(learned.unroll, 3, first=2 * A),
    "equilibrium": lambda: with_dictionary(learned.equilibrium, first=2 * A),
}


@pytest.mark.parametrize("name", sampled(SINCE_VERSION_2))
def test_the_version_2_samples_open_and_are_written_again(name, tmp_path):
    net = learned.load(SAMPLES / f"{name}-v2.zip", like := SINCE_VERSION_2[name]())
    learned.save(net, tmp_path / "net.zip")
    expected = json.loads((SAMPLES / "outputs-v2.json").read_text())[name]
    for own in (net, learned.load(tmp_path / "net.zip", like)):
        np.testing.assert_allclose(own(100 * b), expected, rtol=1e-4)
    if name == "trained":
        assert net.is_familiar(INPUTS).mean() > 0.5


INPUTS = np.cos(np.arange(40.0)).reshape(20, 2)


def resume(file, progress=False, supervised=False):
    data = (INPUTS, INPUTS @ np.linalg.pinv(A).T) if supervised else INPUTS
    options = {"steps": 100, "supervised": supervised, "checkpoint": file, "progress": progress}
    return learned.train(NETWORKS["alista"](), data, key=jax.random.key(0), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "supervised"), [("checkpoint-v1", False), ("pairs-v1", True), ("pairs-v2", True)]
)
def test_a_sample_checkpoint_ends_where_the_release_that_wrote_it_did(name, supervised, tmp_path):
    file, seen = tmp_path / "run.zip", []
    file.write_bytes((SAMPLES / f"{name}.zip").read_bytes())
    expected = json.loads((SAMPLES / "resumed.json").read_text())[name]
    for _ in range(2):
        net = resume(file, lambda steps, _: seen.append(steps), supervised)
        np.testing.assert_allclose(net(b), expected, rtol=1e-6)
    assert seen == [100]


def test_damaged_and_mismatched_files_are_refused(tmp_path):
    file, whole = tmp_path / "net.zip", (SAMPLES / "alista-v1.zip").read_bytes()
    flipped = whole.replace(np.float64(0.5).tobytes(), np.float64(0.6).tobytes())
    for content in (whole[: len(whole) // 2], b"", flipped):
        file.write_bytes(content)
        with pytest.raises(ValueError, match="cut short, damaged"):
            learned.load(file)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", '{"format": "jaxnn.network", "version": 3}')
    for source, like, message in [
        (file, None, "format version 3"),
        (SAMPLES / "checkpoint-v1.zip", None, "holds a jaxnn.checkpoint"),
        (SAMPLES / "unroll-v1.zip", None, "Pass `like"),
        (SAMPLES / "unroll-v1.zip", learned.unroll(solvers.ADMM(), lasso, 3), "but `like` is"),
        (SAMPLES / "alista-v1.zip", learned.ALISTA(A.T, 3), "does not match"),
    ]:
        with pytest.raises(ValueError, match=message):
            learned.load(source, like)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    file = tmp_path / "net.zip"
    file.write_bytes(b"old")
    monkeypatch.setattr(np, "save", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        learned.save(NETWORKS["alista"](), file)
    assert [entry.read_bytes() for entry in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("kind", [learned.ALISTA, learned.HyperLISTA])
def test_a_coder_whose_every_array_was_trained_reloads_as_it_is(kind, tmp_path):
    net = jax.tree.map(lambda leaf: 1.1 * leaf + 0.01, kind(A, 3))
    learned.save(net, tmp_path / "net.zip")
    np.testing.assert_array_equal(learned.load(tmp_path / "net.zip")(b), net(b))


class Masked(eqx.Module):
    gains: jax.Array
    mask: jax.Array
    key: jax.Array

    def __call__(self, x):
        return self.gains * x * self.mask


def test_the_masks_of_a_module_are_saved_with_it(tmp_path):
    def network(mask):
        module = Masked(jax.numpy.ones(3), jax.numpy.array(mask), jax.random.key(0))
        recipe = lambda b, module: Problem(learned.Prox(module), functions.SquaredError(b), A)
        return learned.unroll(solvers.ProximalGradient(), recipe, 2, learn={"module": module})

    net = network([True, False, True])
    learned.save(net, tmp_path / "net.zip")
    again = learned.load(tmp_path / "net.zip", like=network([False, True, True]))
    np.testing.assert_array_equal(again(b), net(b))
