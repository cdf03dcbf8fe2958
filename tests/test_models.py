import gc

import gpflow
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp

from gpflowopt_like import BayesianOptimizer
from gpflowopt_like.acquisition import ExpectedImprovement, LowerConfidenceBound
from gpflowopt_like.design import RandomDesign
from gpflowopt_like.domain import UnitCube
from gpflowopt_like.models import default_model
from gpflowopt_like.scaling import DataScaler
from gpflowopt_like.transforms import LinearTransform

from .helpers import MIXED, PLANE, bowl, gpr, mixed_bowl, sample

KERNELS = gpflow.kernels


def elaborate(X, Y):
    kernel = KERNELS.RBF(active_dims=[0]) * KERNELS.Matern32(active_dims=[1]) + KERNELS.Linear()
    model = gpflow.models.GPR((X, Y), kernel, gpflow.functions.Linear(np.ones((2, 1)), [0.0]), 0.1)
    model.likelihood.variance.prior = tfp.distributions.Gamma(np.float64(2), np.float64(20))
    gpflow.set_trainable(kernel.kernels[1].variance, False)
    return model


class Homemade(gpflow.models.GPModel, gpflow.models.InternalDataTrainingLossMixin):
    def __init__(self, X, Y):
        super().__init__(KERNELS.RBF(), gpflow.likelihoods.Gaussian(0.1), num_latent_gps=1)
        self.data = tf.constant(X), tf.constant(Y)

    def covariance(self):
        size = tf.shape(self.data[0])[0]
        return self.kernel(self.data[0]) + self.likelihood.variance * tf.eye(size, dtype=tf.float64)

    def maximum_log_likelihood_objective(self):
        root = tf.linalg.cholesky(self.covariance())
        return tf.reduce_sum(
            gpflow.logdensities.multivariate_normal(self.data[1], 0 * self.data[1], root)
        )

    def predict_f(self, Xnew, full_cov=False, full_output_cov=False):
        cross, prior = self.kernel(self.data[0], Xnew), self.kernel(Xnew, full_cov=full_cov)
        return gpflow.conditionals.base_conditional(
            cross, self.covariance(), prior, self.data[1], full_cov=full_cov
        )


MODELS = {
    "GPR": elaborate,
    "SGPR": lambda X, Y: gpflow.models.SGPR((X, Y), KERNELS.RBF(), X[:8].copy()),
    "VGP": lambda X, Y: gpflow.models.VGP((X, Y), KERNELS.RBF(), gpflow.likelihoods.Gaussian(0.1)),
    "SVGP": lambda X, Y: gpflow.models.SVGP(
        KERNELS.RBF(), gpflow.likelihoods.Gaussian(0.1), X[:8].copy()
    ),
    "homemade": Homemade,
}


def mixed_default(noise):
    X = RandomDesign(15, MIXED, seed=0).generate()
    return default_model(MIXED, X, 1e3 * mixed_bowl(X), noise_variance=noise)


@pytest.mark.parametrize(
    "make",
    [
        lambda: elaborate(*sample()),
        lambda: gpr(sample()[0], np.hstack([sample()[1], bowl(sample()[0])])),
        lambda: mixed_default(None),
        lambda: mixed_default(np.r_[np.nan, np.nan, np.linspace(1e3, 1e5, 13)]),
    ],
)
def test_the_fast_loss_gradient_and_posterior_are_gpflows_own(make, rng):
    model = make()
    scaler = DataScaler(model)
    engine = scaler._engine
    theta = engine.theta + 0.3 * rng.normal(size=len(engine.theta))
    loss, gradient = engine.loss()(theta)
    engine.assign(theta)
    with tf.GradientTape() as tape:
        expected = model.training_loss()
    slopes = tape.gradient(expected, list(engine.parameters.trainable.values()))
    assert np.allclose(
        gradient, np.concatenate([np.ravel(s) for s in slopes]), rtol=1e-6, atol=1e-9
    )
    with np.errstate(all="raise"):
        other = engine.loss()(theta + 0.1)[0]
    engine.assign(theta + 0.1)
    assert other - loss == pytest.approx(float(model.training_loss() - expected), rel=1e-6)
    X = scaler.X[:5] * np.r_[0.9, np.ones(scaler.X.shape[1] - 1)]
    for full_cov in (False, True):
        for ours, theirs in zip(
            scaler.predict_f(X, full_cov), model.predict_f(X, full_cov), strict=True
        ):
            assert ours.shape == theirs.shape
            assert np.allclose(ours, theirs, rtol=1e-5, atol=1e-6 * np.abs(theirs).max())


def test_a_fit_reaches_gpflows_optimum_and_keeps_fixed_parameters():
    reference, model = elaborate(*sample(25)), elaborate(*sample(25))
    gpflow.optimizers.Scipy().minimize(reference.training_loss, reference.trainable_variables)
    ExpectedImprovement(model, optimize_restarts=3).evaluate([[0, 0]])
    assert model.training_loss() <= reference.training_loss() + 1e-2
    assert model.kernel.kernels[1].variance.numpy() == 1


@pytest.mark.parametrize("name", MODELS)
def test_any_gpflow_model_optimizes_with_no_trace_per_step(name, traces):
    X = sample(10)[0]
    criterion = ExpectedImprovement(MODELS[name](X, bowl(X)))
    criterion.set_data(X, bowl(X))
    optimizer = BayesianOptimizer(PLANE, criterion, seed=0)
    optimizer.optimize(bowl, n_iter=1, batch_size=2)
    before = len(traces)
    result = optimizer.optimize(bowl, n_iter=3, batch_size=2)
    assert len(traces) == before and result.fun[0] < 0.05 and len(criterion.data[0]) == 18
    scaler = criterion.models[0]
    mean = scaler.predict_f(X)[0]
    inside = scaler.wrapped.predict_f(scaler.input_transform.forward(X))[0]
    assert np.allclose(mean, scaler.output_transform.backward(inside), atol=1e-4)


def test_the_graphs_of_a_users_model_go_when_it_does():
    def graphs_after_a_run():
        BayesianOptimizer(PLANE, ExpectedImprovement(gpr(*sample()))).ask()
        gc.collect()
        gc.collect()
        return sum(type(thing).__name__ == "FuncGraph" for thing in gc.get_objects())

    assert graphs_after_a_run() >= graphs_after_a_run()


def test_a_scaler_speaks_outside_units_while_its_model_holds_scaled_data():
    X, Y = sample()
    scaler = DataScaler(gpr(X, 50 * Y + 7), PLANE, normalize_Y=True)
    reference = gpr((PLANE >> UnitCube(2)).forward(X), (Y - Y.mean()) / Y.std())
    assert np.allclose(scaler.wrapped.data[0], reference.data[0]) and np.array_equal(scaler.X, X)
    for method in ("predict_f", "predict_y"):
        mean, variance = getattr(scaler, method)([[0.0, 0.5]])
        inner_mean, inner_variance = getattr(reference, method)(np.array([[0.5, 0.5]]))
        assert np.allclose(mean, 50 * (inner_mean * Y.std() + Y.mean()) + 7)
        assert np.allclose(variance, inner_variance * (50 * Y.std()) ** 2)
    scaler.output_transform = LinearTransform([2], [1])
    assert not scaler.normalize_output and np.allclose(scaler.wrapped.data[1], 100 * Y + 15)
    assert scaler.kernel is scaler.wrapped.kernel


def test_a_model_that_was_scaled_can_be_handed_over_again():
    X, Y = sample()
    model = gpr(X, Y)
    BayesianOptimizer(PLANE, ExpectedImprovement(model)).ask()
    assert np.array_equal(LowerConfidenceBound(model).data[1], Y)
    assert np.array_equal(DataScaler(model).X, X)


def test_edits_to_the_model_reach_the_cached_posterior():
    model = gpr(*sample())
    criterion, X = LowerConfidenceBound(model, sigma=0, optimize_restarts=0), sample(4, 1)[0]
    for edit in (
        lambda: None,
        lambda: model.kernel.lengthscales.assign([0.3, 2]),
        lambda: setattr(model, "kernel", KERNELS.RBF()),
    ):
        edit()
        assert np.allclose(criterion.evaluate(X), -model.predict_f(X)[0])


def test_a_callback_may_change_the_default_model():
    def freeze(models):
        models[0].kernel.lengthscales.assign([0.4, 0.6])
        gpflow.set_trainable(models[0].kernel.lengthscales, False)

    optimizer = BayesianOptimizer(PLANE, callback=freeze, seed=0)
    assert optimizer.optimize(bowl, n_iter=8).fun[0] < 0.05
    assert np.allclose(optimizer.acquisition.models[0].kernel.lengthscales.numpy(), [0.4, 0.6])


def test_the_default_model_treats_categories_as_unordered_and_logs_as_logs():
    kernel = mixed_default(None).kernel
    K = kernel(np.array([[0.1, 1, 0.1, k] for k in range(3)], float)).numpy()
    assert K[0, 1] == pytest.approx(K[0, 2]) == pytest.approx(K[1, 2])
    K = kernel(np.array([[r, 1, 0.1, 0] for r in (1e-4, 1e-2, 1)])).numpy()
    assert K[0, 1] == pytest.approx(K[1, 2])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_default_model_works_unscaled_in_the_users_units(scale):
    X, Y = sample(40)
    criterion = ExpectedImprovement(default_model(PLANE, X, scale * Y))
    fresh, truth = sample(20, seed=1)
    assert np.median(np.abs(criterion.models[0].predict_f(fresh)[0] / scale - truth)) < 0.03
