import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from gpflowopt_like import design
from gpflowopt_like.domain import ContinuousParameter, IntegerParameter, UnitCube

from .helpers import MIXED, PLANE

RANDOM = [design.RandomDesign, design.LatinHyperCube, design.SobolDesign]


class Diagonal(design.Design):
    def create_design(self):
        return np.tile(np.linspace(0, 1, self.size)[:, None], self.domain.size)


@pytest.mark.parametrize("kind", [*RANDOM, Diagonal])
def test_designs_are_repeatable_and_stay_in_a_mixed_constrained_domain(kind):
    domain = MIXED.subject_to({"type": "ineq", "fun": lambda x: 2 - x[1] * x[2] - x[0]})
    X = kind(15, domain, seed=3).generate()
    assert X.shape == (15, 4) and X in MIXED and np.all(X[:, 1] * X[:, 2] + X[:, 0] <= 2)
    assert np.array_equal(X, kind(15, domain, seed=3).generate())


def test_a_latin_hypercube_is_latin_and_better_spread_than_random_ones():
    X = design.LatinHyperCube(20, UnitCube(3), seed=0).generate()
    assert np.array_equal(np.sort((X * 20).astype(int), axis=0), np.tile(np.arange(20)[:, None], 3))
    rivals = [pdist(qmc.LatinHypercube(3, seed=seed).random(20)).min() for seed in range(100)]
    assert pdist(X).min() > max(rivals)


def test_a_factorial_design_is_the_full_grid():
    X = design.FactorialDesign(2, PLANE).generate()
    assert X.tolist() == [[-2, -1], [-2, 2], [2, -1], [2, 2]]
    logs = design.FactorialDesign(3, ContinuousParameter("c", 1, 100, log=True)).generate()
    assert np.allclose(logs[:, 0], [1, 10, 100])
    assert design.FactorialDesign(2, MIXED).generate().shape == (24, 4)
    assert design.EmptyDesign(PLANE).generate().shape == (0, 2)


def test_a_constrained_design_leaves_no_large_gap(rng):
    domain = UnitCube(3).subject_to({"type": "eq", "fun": lambda x: x.sum() - 1})
    X = design.LatinHyperCube(20, domain, seed=0).generate()
    probes = rng.dirichlet(np.ones(3), 2000)
    gaps = [cdist(probes, rng.dirichlet(np.ones(3), 20)).min(axis=1).mean() for _ in range(50)]
    assert cdist(probes, X).min(axis=1).mean() < min(gaps)


@pytest.mark.parametrize("kind", RANDOM)
def test_designs_do_not_repeat_in_a_small_space(kind):
    domain = IntegerParameter("a", 0, 2) + IntegerParameter("b", 0, 2)
    assert len(np.unique(kind(9, domain, seed=0).generate(), axis=0)) == 9
