from types import SimpleNamespace

import gpflow
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import integrate, special, stats

from gpflowopt_like import BayesianOptimizer
from gpflowopt_like import acquisition as acq
from gpflowopt_like.acquisition import _normal
from gpflowopt_like.design import RandomDesign
from gpflowopt_like.models import default_model
from gpflowopt_like.pareto import Pareto

from .helpers import PLANE, bowl, finite_differences, gpr, moments, sample

X, Y = sample()
POINTS = sample(6, seed=1)[0]
FIXED = {"optimize_restarts": 0}


class Optimist(acq.Acquisition):
    def setup(self):
        self.weight = np.log(len(self.data[0]))

    def build_acquisition(self, Xcand):
        mean, variance = self.models[0].build_predict(Xcand)
        return self.weight * tf.sqrt(variance) - mean


def objective_models(count):
    return [gpr(X, np.sin(X @ [np.cos(2 * k), np.sin(2 * k)] + k)[:, None]) for k in range(count)]


def test_analytic_criteria_equal_their_definitions():
    model = gpr(X, Y)
    (mean, sd), best = moments(model, POINTS), moments(model, X)[0].min()
    gains = [
        integrate.quad(
            lambda f, m=m, s=s: (best - 0.1 - f) * stats.norm.pdf(f, m, s), -20, best - 0.1
        )[0]
        for m, s in zip(mean[:, 0], sd[:, 0], strict=True)
    ]
    expected = {
        acq.ExpectedImprovement(model, 0.1, **FIXED): np.c_[gains],
        acq.ProbabilityOfImprovement(model, **FIXED): stats.norm.cdf(best, mean, sd),
        acq.LowerConfidenceBound(model, 3, **FIXED): 3 * sd - mean,
        acq.ProbabilityOfFeasibility(model, 0.5, **FIXED): stats.norm.cdf(0.5, mean, sd),
    }
    for criterion, values in expected.items():
        assert np.allclose(criterion.evaluate(POINTS), values, atol=1e-8)


@pytest.mark.parametrize("z", [3.0, -1.0, -10.0, -24.9, -25.1, -60.0, -1e4])
def test_log_forms_hold_far_into_the_tail(z):
    # E[max(z - Z, 0)] is the integral of the cdf up to z.
    scale = max(1, -z)
    ratio = (
        integrate.quad(
            lambda t: np.exp(special.log_ndtr(z - t / scale) - special.log_ndtr(z)), 0, 50
        )[0]
        / scale
    )
    point = tf.constant(z, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(point)
        value = _normal.log_excess(point)
    assert float(value) == pytest.approx(special.log_ndtr(z) + np.log(ratio), abs=1e-6)
    assert float(tape.gradient(value, point)) == pytest.approx(1 / ratio, rel=1e-5)
    assert float(_normal.log_cdf(point)) == pytest.approx(special.log_ndtr(z), abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: acq.ExpectedImprovement(default_model(PLANE, X, Y)),
        lambda: (
            acq.LowerConfidenceBound(gpr(X, Y))
            + Optimist(gpr(X, -Y)) * acq.ProbabilityOfFeasibility(gpr(X, Y))
        ),
        lambda: acq.MinValueEntropySearch(gpr(X, Y), PLANE, 200),
        lambda: acq.NoisyExpectedImprovement(gpr(X, Y, noise=1)),
        lambda: acq.ThompsonSampling(gpr(X, Y)),
        lambda: acq.ExpectedHypervolumeImprovement(objective_models(2)),
        lambda: acq.HVProbabilityOfImprovement(objective_models(2)),
    ],
)
def test_gradients_match_finite_differences(make):
    criterion = make()
    criterion.optimize_restarts = 0
    criterion.enable_scaling(PLANE)
    gradient = criterion.evaluate_with_gradients(POINTS)[1]
    assert np.abs(gradient).max() > 1e-6
    assert np.allclose(
        gradient, finite_differences(criterion.evaluate, POINTS), rtol=1e-3, atol=1e-5
    )


def test_operands_take_columns_in_order_and_the_incumbent_is_feasible():
    columns = np.hstack([X[:, :1], Y, X[:, 1:] - 1.5, -X[:, 1:] - 0.5])
    models = [gpr(X, 0 * Y, 1e-5) for _ in range(4)]
    first, third, fourth = (acq.ProbabilityOfFeasibility(models[i], **FIXED) for i in (0, 2, 3))
    improvement = acq.ExpectedImprovement(models[1], **FIXED)
    whole = first * improvement * third * fourth
    assert whole.set_data(X, np.hstack([columns, Y])) == 4 and len(whole.operands) == 4
    assert (whole.objective_indices().tolist(), whole.constraint_indices().tolist()) == (
        [1],
        [0, 2, 3],
    )
    feasible = np.all(columns[:, [0, 2, 3]] < 0, axis=1)
    assert np.array_equal(whole.feasible_data_index(), feasible) and np.array_equal(
        whole.data[1], columns
    )
    assert improvement.fmin == pytest.approx(Y[feasible].min(), abs=1e-3)
    assert np.allclose(
        whole.evaluate(POINTS), np.prod([o.evaluate(POINTS) for o in whole.operands], axis=0)
    )


def test_fitting_is_lazy_and_setup_runs_once_per_fit():
    class Counting(Optimist):
        def _setup(self):
            calls.append(len(self.data[0]))

        def setup(self):
            super().setup()
            acq.Acquisition.setup(self)

    calls, model = [], gpr(X, Y)
    criterion = Counting(model)
    criterion.set_data(X[:8], Y[:8])
    assert np.allclose(model.kernel.lengthscales.numpy(), 1) and calls == []
    criterion.evaluate(POINTS)
    criterion.evaluate_with_gradients(POINTS)
    assert not np.allclose(model.kernel.lengthscales.numpy(), 1) and calls == [8]


def test_values_on_self_are_never_stale_and_cost_no_trace(traces):
    class Busy(acq.Acquisition):
        bias = 0

        def setup(self):
            self.log = [*getattr(self, "log", []), "unread"]
            self.centres = self.data[0].copy()
            self.extra = {
                "weights": [len(self.centres), 2.0],
                "box": SimpleNamespace(top=self.data[1].max()),
            }

        def build_acquisition(self, Xcand):
            total = (
                self.bias
                + self.extra["weights"][0]
                + self.extra["box"].top
                + tf.reduce_sum(self.data[1])
            )
            return total + tf.reduce_sum(tf.matmul(Xcand, self.centres, transpose_b=True), axis=1)

    criterion, counts = Busy(gpr(X, Y), **FIXED), []
    for size in (5, 8, 12):
        criterion.set_data(X[:size], Y[:size])
        for bias in (0, 3, np.float32(0.5)):
            criterion.bias = bias
            expected = bias + size + Y[:size].max() + Y[:size].sum() + POINTS @ X[:size].sum(axis=0)
            assert np.allclose(criterion.evaluate(POINTS)[:, 0], expected)
            counts.append(len(traces))
    criterion.centres[:] = 0
    assert np.ptp(criterion.evaluate(POINTS)) == 0 and len(set(counts)) == 1


def test_numbers_needed_as_plain_python_work_too(traces):
    class Looping(Optimist):
        terms = 2

        def build_acquisition(self, Xcand):
            return sum(self.weight * Xcand[:, k] for k in range(self.terms))

    criterion = Looping(gpr(X, Y), **FIXED)
    assert np.allclose(criterion.evaluate(POINTS)[:, 0], np.log(12) * POINTS.sum(axis=1))
    before = len(traces)
    criterion.set_data(X[:5], Y[:5])
    assert np.allclose(criterion.evaluate(POINTS)[:, 0], np.log(5) * POINTS.sum(axis=1))
    assert len(traces) == before
    criterion.terms = 1
    assert np.allclose(criterion.evaluate(POINTS)[:, 0], np.log(5) * POINTS[:, 0])


def test_code_that_cannot_be_traced_runs_eagerly_with_a_warning():
    class Branching(acq.Acquisition):
        def build_acquisition(self, Xcand):
            return Xcand[:, :1] if tf.size(Xcand) > 0 else None

    with pytest.warns(RuntimeWarning, match="without compiling"):
        assert np.array_equal(Branching(gpr(X, Y), **FIXED).evaluate(POINTS), POINTS[:, :1])


def test_a_subclass_may_use_everyday_private_names():
    class Private(Optimist):
        def setup(self):
            super().setup()
            self._rng, self._offset, self._state, self._width = np.random.RandomState(0), 1, {}, 2

    assert BayesianOptimizer(PLANE, Private()).optimize(bowl, n_iter=2).nfev == 7


def test_a_wrong_shape_in_a_users_criterion_is_raised():
    class Wide(acq.Acquisition):
        def build_acquisition(self, Xcand):
            return Xcand

    with pytest.raises(ValueError, match="one score per candidate"):
        BayesianOptimizer(PLANE, Wide(gpr(X, Y))).ask()


def test_a_hundred_steps_trace_no_more_than_five(traces):
    optimizer = BayesianOptimizer(PLANE, Optimist(), seed=0)
    optimizer.optimize(bowl, n_iter=5)
    before = len(traces)
    assert optimizer.optimize(bowl, n_iter=95).fun[0] < 1e-4
    assert len(traces) == before > 0


def test_default_optimizers_share_their_graphs(traces):
    BayesianOptimizer(PLANE, seed=0).optimize(bowl, n_iter=2)
    before = len(traces)
    BayesianOptimizer(PLANE, seed=1).optimize(bowl, n_iter=2)
    assert len(traces) == before


def test_monte_carlo_criteria_agree_with_analytic_ones():
    model = gpr(X, Y, noise=1e-5)
    improvement = acq.ExpectedImprovement(model, **FIXED).evaluate(POINTS)
    bound = acq.LowerConfidenceBound(model, 3, **FIXED).evaluate(POINTS)
    assert improvement.max() > 0.02
    for kind in (acq.MCExpectedImprovement, acq.NoisyExpectedImprovement):
        assert np.allclose(
            kind(model, samples=4096, **FIXED).evaluate(POINTS), improvement, atol=1e-3
        )
    assert np.allclose(
        acq.MCLowerConfidenceBound(model, 3, 4096, **FIXED).evaluate(POINTS), bound, atol=5e-3
    )


def test_noisy_and_batch_improvement_agree_with_plain_sampling(rng):
    model = gpr(X, Y, noise=0.3)
    mean, covariance = model.predict_f(np.vstack([POINTS, X]), full_cov=True)
    draws = rng.multivariate_normal(mean[:, 0], covariance[0], 200_000)
    gains = np.maximum(draws[:, 6:].min(axis=1, keepdims=True) - draws[:, :6], 0)
    criterion = acq.NoisyExpectedImprovement(model, samples=8192, **FIXED)
    criterion._reserve(3)
    assert np.allclose(criterion.evaluate(POINTS)[:, 0], gains.mean(axis=0), atol=3e-3)
    batches = criterion.build_acquisition(tf.constant(POINTS.reshape(2, 3, 2)))
    assert np.allclose(batches[:, 0], gains.reshape(-1, 2, 3).max(axis=2).mean(axis=0), atol=4e-3)


def test_a_users_utility_is_enough_and_base_samples_can_be_redrawn():
    class Spread(acq.MCAcquisition):
        def build_utility(self, samples):
            return tf.square(samples - tf.reduce_mean(samples, axis=0))

    model = gpr(X, Y)
    fixed, redrawn = Spread(model, 4096, **FIXED), Spread(model, resample=True, **FIXED)
    assert np.allclose(fixed.evaluate(POINTS), moments(model, POINTS)[1] ** 2, rtol=0.01)
    assert np.array_equal(fixed.evaluate(POINTS), fixed.evaluate(POINTS))
    assert not np.array_equal(redrawn.evaluate(POINTS), redrawn.evaluate(POINTS))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gpr(X, Y),
        lambda: default_model(PLANE, X, Y),
        lambda: gpflow.models.GPR((X, Y), gpflow.kernels.RationalQuadratic(), noise_variance=0.01),
    ],
)
def test_sample_paths_have_the_posteriors_moments(make):
    model = make()
    criterion, draws = acq.ThompsonSampling(model, **FIXED), []
    criterion.evaluate(POINTS)
    for _ in range(200):
        criterion.setup()
        draws.append(-criterion.evaluate(POINTS))
    mean, sd = moments(model, POINTS)
    assert np.all(np.abs(np.mean(draws, axis=0) - mean) < 4 * sd / np.sqrt(200))
    assert np.allclose(np.std(draws, axis=0), sd, rtol=0.2)


@pytest.mark.parametrize("count", [2, 3])
def test_hypervolume_criteria_agree_with_sampling(count, rng):
    models = objective_models(count)
    expected = acq.ExpectedHypervolumeImprovement(models, [1.5] * count, **FIXED)
    probable = acq.HVProbabilityOfImprovement(models, **FIXED)
    front = Pareto(np.hstack([moments(model, X)[0] for model in models])).front
    assert np.allclose(probable.pareto.front, front)

    def gain(y, reference):
        return Pareto(np.vstack([front, y])).hypervolume(reference) - Pareto(front).hypervolume(
            reference
        )

    means, sds = (
        np.hstack([moments(model, POINTS[:3]) for model in models])
        .reshape(2, count, 3)
        .transpose(0, 2, 1)
    )
    for x, mean, sd in zip(POINTS, means, sds, strict=False):
        draws = mean + sd * special.ndtri(stats.qmc.Sobol(count, seed=rng).random(1024))
        assert expected.evaluate(x)[0, 0] == pytest.approx(
            np.mean([gain(y, [1.5] * count) for y in draws]), rel=0.03, abs=3e-4
        )
        improves = ~np.all(front[:, None] <= draws, axis=2).any(axis=0) & np.all(
            draws < probable.reference, axis=1
        )
        assert probable.evaluate(x)[0, 0] == pytest.approx(
            improves.mean() * gain(mean, probable.reference), rel=0.03, abs=1e-5
        )


def test_entropy_search_is_the_entropy_lost_by_truncation(rng):
    model = gpr(X, Y)
    criterion = acq.MinValueEntropySearch(model, PLANE, gridsize=300, num_samples=2000, **FIXED)
    criterion.evaluate(POINTS)
    mean, sd = moments(model, np.vstack([X, RandomDesign(300, PLANE).generate()]))
    minima = (mean + sd * rng.normal(size=(len(mean), 4000))).min(axis=0)
    assert np.allclose(
        np.percentile(criterion.samples, [25, 50, 75]),
        np.percentile(minima, [25, 50, 75]),
        atol=0.15,
    )
    criterion.samples = criterion.samples[:5]
    mean, sd = moments(model, POINTS)
    lost = stats.norm.entropy() - stats.truncnorm((criterion.samples - mean) / sd, 40).entropy()
    assert np.allclose(criterion.evaluate(POINTS)[:, 0], lost.mean(axis=1), rtol=1e-4, atol=1e-12)


def test_hmc_draws_agree_with_a_grid_posterior_and_are_averaged():
    x = np.linspace(0, 3, 7)[:, None]
    model = gpflow.models.GPR((x, np.sin(2 * x)), gpflow.kernels.RBF(), noise_variance=0.1)
    gpflow.set_trainable([model.kernel.variance, model.likelihood.variance], False)
    model.kernel.lengthscales.prior = tfp.distributions.Gamma(np.float64(2), np.float64(2))
    grid = np.linspace(0.005, 4, 800)
    weights = stats.gamma(2, scale=0.5).pdf(grid) * [
        stats.multivariate_normal(cov=np.exp(-0.5 * ((x - x.T) / s) ** 2) + 0.1 * np.eye(7)).pdf(
            np.sin(2 * x[:, 0])
        )
        for s in grid
    ]
    bound = acq.LowerConfidenceBound(model)
    averaged = acq.MCMCAcquistion(bound, 3, seed=0)
    for sigma in (2, 5):
        bound.sigma = sigma
        pairs = [moments(copy.models[0].wrapped, x + 0.2) for copy in averaged.operands]
        assert np.allclose(
            averaged.evaluate(x + 0.2), np.mean([sigma * s - m for m, s in pairs], axis=0)
        )
    assert (
        len({float(copy.models[0].kernel.lengthscales.numpy()) for copy in averaged.operands}) == 3
    )

    from gpflowopt_like.models._hmc import draw_hyperparameters

    draws = np.logaddexp(
        0, draw_hyperparameters(bound.models[0]._engine, 1000, np.random.default_rng(0))
    )
    cumulative = np.cumsum(weights) / weights.sum()
    assert stats.kstest(draws[:, 0], lambda s: np.interp(s, grid, cumulative)).statistic < 0.07


def test_hyper_draws_serve_a_users_criterion_with_no_trace_per_step(traces):
    optimizer = BayesianOptimizer(PLANE, Optimist(), hyper_draws=3, seed=0)
    optimizer.optimize(bowl, n_iter=1, batch_size=2)
    before = len(traces)
    assert optimizer.optimize(bowl, n_iter=5, batch_size=2).fun[0] < 0.05
    assert len(traces) == before
