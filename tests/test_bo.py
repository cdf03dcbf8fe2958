import gpflow
import numpy as np
import pandas as pd
import pytest

from gpflowopt_like import AtLeast, AtMost, BayesianOptimizer, Maximize, Minimize, optim, stopping
from gpflowopt_like import acquisition as acq
from gpflowopt_like import testfunctions as functions
from gpflowopt_like.design import FactorialDesign, LatinHyperCube
from gpflowopt_like.domain import ContinuousParameter, UnitCube
from gpflowopt_like.pareto import Pareto, non_dominated_sort

from .helpers import PLANE, bowl, bowl_with_gradient, gpr, sample

BRANIN = functions.Branin()


def points(optimizer):
    return optimizer.domain.from_frame(optimizer.history)


@pytest.mark.parametrize(("search", "target"), [(optim.SciPyOptimizer, 0.177), (None, 1e-3)])
@pytest.mark.parametrize("seed", [0, 4])
def test_a_users_gpr_from_the_four_corners(search, target, seed):
    X = FactorialDesign(2, PLANE).generate()
    model = gpflow.models.GPR((X, bowl(X)), gpflow.kernels.Matern52(lengthscales=[1.0, 1.0]))
    optimizer = BayesianOptimizer(
        PLANE, acq.ExpectedImprovement(model), search and search(PLANE), seed=seed
    )
    result = optimizer.optimize(bowl_with_gradient, n_iter=15)
    assert result.nfev == 15 and len(optimizer.history) == 19 and result.fun[0] < target


def test_two_wells_are_resolved_in_ten_evaluations():
    def wells(x):
        return 0.3 - 0.5 * np.exp(-((x - 2) ** 2) / 2) - 0.5 * np.exp(-((x + 2.1) ** 2) / 10)

    lowest, gaps = wells(np.linspace(-5, 5, 100_001)).min(), []
    for seed in range(10):
        optimizer = BayesianOptimizer(ContinuousParameter("x", -5, 5), seed=seed)
        optimizer.set_initial([-3.75, -1.25, 1.25, 3.75])
        gaps.append(optimizer.optimize(wells, max_evals=10).fun[0] - lowest)
    assert np.sum(np.array(gaps) < 1e-3) > 5


@pytest.mark.parametrize(
    ("function", "bounds", "start", "more", "peak"),
    [
        (lambda x: 2 * np.sin(4 * x) * np.cos(x), (1, 4), [1.5, 2], 10, (2.36, 3.14)),
        (lambda x: -np.sin(6 * x) - x**2 + 0.05 * x, (-1, 2), [-0.9, 1.1], 12, (-0.52, 0.0)),
    ],
)
def test_noisy_runs_from_two_points_end_on_the_highest_peak(
    function, bounds, start, more, peak, rng
):
    def noisy(x):
        return function(x) + rng.normal(0, 0.2, x.shape)

    found = []
    for seed in range(10):
        optimizer = BayesianOptimizer(
            ContinuousParameter("x", *bounds), outputs=[Maximize("y")], seed=seed
        )
        optimizer.set_initial(start)
        found.append(optimizer.optimize(noisy, max_evals=2 + more).x[0, 0])
    assert sum(peak[0] < x < peak[1] for x in found) > 5


def test_runs_are_repeatable_by_either_kind_of_seed():
    def run(seed):
        search = optim.StagedOptimizer([optim.MCOptimizer(PLANE, 50), optim.SciPyOptimizer(PLANE)])
        optimizer = BayesianOptimizer(
            PLANE, optimizer=search, initial=LatinHyperCube(4, PLANE), seed=seed
        )
        optimizer.optimize(bowl, n_iter=3)
        return points(optimizer).tolist()

    assert run(1) == run(np.random.default_rng(1)) != run(2)
    np.random.seed(5)
    first = run(None)
    np.random.seed(5)
    assert first == run(None)


def test_limits_count_as_documented():
    optimizer = BayesianOptimizer(PLANE, initial=FactorialDesign(2, PLANE))
    assert optimizer.optimize(bowl, n_iter=2).nfev == 6
    assert np.array_equal(points(optimizer)[:4], FactorialDesign(2, PLANE).generate())
    assert optimizer.optimize(bowl, n_iter=1, batch_size=3).nfev == 3
    assert optimizer.optimize(bowl, max_evals=13, batch_size=3).nfev == 4
    assert optimizer.optimize(bowl, max_evals=13).nfev == 0
    assert optimizer.optimize(bowl).nfev == 20


def test_an_initial_point_that_is_already_pending_does_not_stall_the_run():
    optimizer = BayesianOptimizer(PLANE)
    optimizer.set_initial([[1, 1], [1, 1], [0, 1]])
    optimizer.ask()
    assert optimizer.optimize(bowl, n_iter=2).nfev == 3


def test_maximizing_keeps_the_users_sign_everywhere(capsys):
    optimizer = BayesianOptimizer(PLANE, outputs=[Maximize("gain")], verbose=True)
    result = optimizer.optimize(lambda X: 10 - bowl(X), n_iter=12)
    assert 9.99 < result.fun[0] == optimizer.history["gain"].max()
    assert f"best gain = {result.fun[0]:.6g}" in capsys.readouterr().err
    row = optimizer.predict([[0.3, 0.3]]).iloc[0]
    assert row["gain_lower"] < row["gain"] < row["gain_upper"] and row["gain"] == pytest.approx(
        9.82, abs=0.1
    )
    assert optimizer.recommend().fun[0] == pytest.approx(10, abs=0.02)
    with optimizer.silent():
        optimizer.optimize(lambda X: print("noise") or 10 - bowl(X), n_iter=1)
    assert capsys.readouterr() == ("", "")


def test_a_users_model_is_negated_for_maximize_but_never_warped():
    X, Y = sample()
    criterion = acq.ExpectedImprovement(gpr(X, np.exp(3 * Y)))
    optimizer = BayesianOptimizer(PLANE, criterion, outputs=[Maximize("y")])
    optimizer.ask(2)
    assert (
        np.array_equal(criterion.data[1], -np.exp(3 * Y))
        and optimizer.result().fun[0] == np.exp(3 * Y).max()
    )


def test_tables_are_matched_by_name_and_rounded_points_by_trial():
    domain = ContinuousParameter("z", 0, 1) + ContinuousParameter("a", 10, 20)
    optimizer = BayesianOptimizer(domain, outputs=[Minimize("error"), AtMost("b", 1)])
    X = optimizer.ask(3)
    optimizer.tell(domain.to_frame(X[:1])[["a", "z"]], pd.DataFrame({"b": [0.5], "error": [7.0]}))
    optimizer.tell(X[1].round(1), [8, 0], trials=[1])
    optimizer.abandon([2])
    history = optimizer.history
    assert list(history.columns[:5]) == ["z", "a", "error", "b", "status"]
    assert history["status"].tolist() == ["done", "done", "abandoned"] and optimizer.pending.empty
    assert np.array_equal(points(optimizer)[1], X[1].round(1))
    assert optimizer.result().params == {"z": X[0, 0], "a": X[0, 1]}
    with pytest.raises(ValueError, match="already done"):
        optimizer.tell(X[0], [1, 1], trials=[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.optimize(3), "must be a function"),
        (lambda o: o.optimize([bowl, bowl]), "2 functions"),
        (lambda o: o.optimize(bowl, n_iter=-1), "n_iter"),
        (lambda o: o.optimize(bowl, stop=5), "stop must be"),
        (lambda o: o.optimize(bowl, catch="ValueError"), "catch must be"),
        (lambda o: o.optimize(bowl, workers=0), "workers"),
        (lambda o: o.tell([[0, 0, 0]], [1]), r"shape \(1, 3\)"),
        (lambda o: o.tell([[0, 0]], [1, 2]), "1 rows and Y has 2"),
        (lambda o: o.tell([[0, np.nan]], [1]), "finite"),
        (lambda o: o.tell([[0, 0]], [1], noise_variance=-1), "noise_variance"),
        (lambda o: o.ask(fixed={"x3": 1}), "'x3'"),
        (lambda o: o.ask(fixed={"x1": 9}), "outside"),
        (lambda o: o.predict([[0, 0]]), "no successful result"),
        (lambda o: BayesianOptimizer(PLANE, outputs=[Minimize("x1")]), "used twice"),
        (
            lambda o: BayesianOptimizer(UnitCube(3), acq.ExpectedImprovement(gpr(*sample()))),
            "2 inputs",
        ),
    ],
)
def test_bad_input_costs_no_trial(call, message):
    optimizer = BayesianOptimizer(PLANE)
    with pytest.raises((ValueError, TypeError), match=message):
        call(optimizer)
    assert optimizer.history.empty


def test_the_callback_sees_new_data_before_each_fit():
    sizes = []
    optimizer = BayesianOptimizer(
        PLANE, callback=lambda models: sizes.append(len(models[0].data[0]))
    )
    optimizer.optimize(bowl, n_iter=3)
    assert sizes == [5, 6, 7]


class TestNumerics:
    @pytest.mark.parametrize("own_model", [False, True])
    def test_repeated_and_nearly_repeated_points(self, own_model):
        X = np.vstack([np.full((20, 2), 0.5), 0.5 + 1e-12 * np.arange(10).reshape(5, 2)])
        criterion = acq.ExpectedImprovement(gpr(X[:1], bowl(X[:1]))) if own_model else None
        optimizer = BayesianOptimizer(PLANE, criterion)
        optimizer.tell(X, bowl(X))
        assert np.abs(optimizer.ask() - 0.5).max() > 1e-7
        assert len(optimizer.acquisition.data[0]) == 25 + own_model

    def test_a_constant_objective_is_explored(self):
        optimizer = BayesianOptimizer(PLANE)
        optimizer.set_initial([0, 0])
        optimizer.optimize(lambda X: np.full(len(X), 7.0), n_iter=10)
        from scipy.spatial.distance import pdist

        assert pdist(points(optimizer)).min() > 0.2

    @pytest.mark.parametrize("criterion", [None, acq.LowerConfidenceBound])
    def test_an_optimum_on_a_bound_is_not_repeated(self, criterion):
        optimizer = BayesianOptimizer(PLANE, criterion and criterion())
        assert optimizer.optimize(lambda X: X.sum(axis=1), n_iter=15).fun[0] == -3
        assert len(np.unique(points(optimizer), axis=0)) == 20

    @pytest.mark.parametrize(("inputs", "outputs"), [(1, 1e9), (1, 1e-9), (1e9, 1), (1e-9, 1)])
    def test_scale_does_not_matter(self, inputs, outputs):
        domain = ContinuousParameter("a", -5 * inputs, 10 * inputs) + ContinuousParameter(
            "b", 0, 15 * inputs
        )
        result = BayesianOptimizer(domain, seed=0).optimize(
            lambda X: outputs * BRANIN(X / inputs), n_iter=30
        )
        assert result.fun[0] / outputs - BRANIN.minimum < 0.01

    def test_a_plateau_at_the_best_value_is_left(self):
        optimizer = BayesianOptimizer(PLANE, seed=0)
        optimizer.optimize(lambda X: np.maximum(bowl(X), 0.3), max_evals=40)
        assert 2 <= (optimizer.history["y"] == 0.3).sum() <= 10

    def test_the_search_has_a_gradient_where_improvement_underflows(self):
        X, Y = sample()
        criterion = acq.ExpectedImprovement(gpr(X, Y), xi=100, optimize_restarts=0)
        x = BayesianOptimizer(PLANE, criterion, scaling=False).ask()
        grid = FactorialDesign(60, PLANE).generate()
        assert not criterion.evaluate(grid).any()
        mean, variance = criterion.models[0].predict_f(np.vstack([x, grid]))
        z = (criterion.fmin - 100 - mean) / np.sqrt(variance)
        assert z[0] >= z.max() - 0.05

    @pytest.mark.parametrize("penalty", [1e6, 1e30, np.finfo(float).max])
    def test_huge_penalties_do_not_blur_the_good_region(self, penalty):
        optimizer = BayesianOptimizer(PLANE, seed=0)
        result = optimizer.optimize(lambda X: np.where(X[:, :1] > 1, penalty, bowl(X)), n_iter=20)
        assert result.fun[0] < 1e-3 and optimizer.history["y"].max() == penalty

    def test_a_failing_search_warns_and_the_run_goes_on(self):
        class Broken(optim.Optimizer):
            def _optimize(self, objective):
                raise RuntimeError("no luck")

        with pytest.warns(RuntimeWarning, match="no luck"):
            assert (
                BayesianOptimizer(PLANE, optimizer=Broken(PLANE)).optimize(bowl, n_iter=10).fun[0]
                < 0.05
            )

    def test_a_failing_fit_warns_and_the_run_goes_on(self):
        class Unfittable(gpflow.models.GPR):
            def training_loss(self):
                return np.nan * super().training_loss()

        criterion = acq.ExpectedImprovement(Unfittable(sample(), gpflow.kernels.RBF()))
        with pytest.warns(RuntimeWarning, match="could not be fitted"):
            assert BayesianOptimizer(PLANE, criterion).optimize(bowl, n_iter=2).nfev == 2

    def test_intervals_are_calibrated_under_warping(self, rng):
        covered = []
        for function in (
            BRANIN,
            functions.GoldsteinPrice(),
            functions.Rosenbrock(3),
            functions.Hartmann3(),
        ):
            optimizer = BayesianOptimizer(function.domain, seed=0)
            optimizer.optimize(function, max_evals=30)
            X = rng.uniform(
                function.domain.lower, function.domain.upper, (200, function.domain.size)
            )
            frame, truth = optimizer.predict(X), function(X)[:, 0]
            covered.append((frame["y_lower"] <= truth) & (truth <= frame["y_upper"]))
        assert 0.85 < np.mean(covered) < 0.99


class TestOutputs:
    @staticmethod
    def limited(X):
        return np.column_stack([bowl(X), X[:, 0] + X[:, 1], X[:, 0]])

    @pytest.mark.parametrize("criterion", [None, acq.LowerConfidenceBound])
    def test_several_constraints_give_one_feasible_best(self, criterion):
        outputs = [Minimize("y"), AtLeast("sum", 1), AtMost("first", 0.25)]
        result = BayesianOptimizer(
            PLANE, criterion and criterion(), outputs=outputs, seed=0
        ).optimize(self.limited, n_iter=20)
        assert result.x.shape == (1, 2) and result.constraints.shape == (1, 2)
        assert 0.625 <= result.fun[0] < 0.66

    def test_constraints_by_hand(self):
        X = sample(6)[0]
        criterion = acq.ExpectedImprovement(gpr(X, bowl(X))) * acq.ProbabilityOfFeasibility(
            gpr(X, -X[:, :1]), -1
        )
        result = BayesianOptimizer(PLANE, criterion, seed=0).optimize(
            [bowl, lambda X: -X[:, :1]], n_iter=15
        )
        assert 1 <= result.fun[0] < 1.05

    def test_feasibility_is_sought_first(self):
        def island(X):
            return np.column_stack([bowl(X), bowl(X - 1.5)])

        optimizer = BayesianOptimizer(PLANE, outputs=[Minimize("y"), AtMost("c", 0.02)], seed=0)
        result = optimizer.optimize(island, n_iter=0)
        assert not result.success and "feasible" in result.message and len(result.x) == 0
        assert optimizer.optimize(island, n_iter=12).success

    def test_only_constraints_give_all_feasible_points(self):
        optimizer = BayesianOptimizer(PLANE, outputs=[AtMost("c", 1)])
        result = optimizer.optimize(bowl, n_iter=5)
        assert len(result.x) == (optimizer.history["c"] <= 1).sum() > 1

    @pytest.mark.parametrize("criterion", [None, acq.HVProbabilityOfImprovement])
    def test_several_objectives_give_the_feasible_front(self, criterion):
        problem = functions.VLMOP2()
        outputs = [Minimize("a"), Maximize("b"), AtMost("c", 0.5)]
        optimizer = BayesianOptimizer(
            problem.domain, criterion and criterion(), outputs=outputs, seed=0
        )
        result = optimizer.optimize(
            lambda X: np.column_stack([problem(X) * [1, -1], X[:, 0]]), n_iter=12, batch_size=2
        )
        feasible = optimizer.history.query("c <= 0.5")[["a", "b"]].to_numpy() * [1, -1]
        assert np.array_equal(result.fun * [1, -1], non_dominated_sort(feasible)[0])
        assert Pareto(feasible).hypervolume([1.2, 1.2]) > 0.85 * Pareto(
            problem.minimum
        ).hypervolume([1.2, 1.2])

    def test_many_objectives_turn_to_scalarisations(self, rng):
        problem = functions.DTLZ2(7, 6)
        optimizer = BayesianOptimizer(problem.domain, outputs=problem.outputs, seed=0)
        X = rng.random((150, 7))
        optimizer.tell(X, problem(X))
        chosen = problem(optimizer.ask(4))
        assert len(optimizer.acquisition._upper) == 32
        assert not np.all(problem(X)[:, None] <= chosen, axis=2).any()


class TestNoise:
    def test_recommend_is_not_fooled_by_a_lucky_reading(self, rng):
        X = np.repeat(np.linspace(-1, 1, 9), 6)[:, None]
        Y = X**2 + rng.normal(0, 0.1, X.shape)
        Y[-7] = -0.4
        optimizer = BayesianOptimizer(ContinuousParameter("x", -1, 1))
        optimizer.tell(X, Y)
        assert optimizer.result().x[0, 0] == 0.75 and abs(optimizer.recommend().x[0, 0]) <= 0.25

    @pytest.mark.parametrize("own_model", [False, True])
    def test_known_noise_weighs_each_observation(self, own_model):
        X = np.linspace(0, 1, 6)[:, None]
        criterion = acq.ExpectedImprovement(gpr(X, X)) if own_model else None
        optimizer = BayesianOptimizer(UnitCube(1), criterion)
        optimizer.tell(X, X, noise_variance=1e-4)
        optimizer.tell([[0.5], [0.5]], [0.5, 3.0], noise_variance=[1e-4, 100])
        assert optimizer.predict([[0.5]])["y"][0] == pytest.approx(0.5, abs=0.03)

    @pytest.mark.parametrize("limit", [0.25, 0.5, 0.75])
    def test_recommend_accepts_an_exact_constraint_at_its_limit(self, limit):
        X = np.linspace(0, 1, 17)[:, None]
        optimizer = BayesianOptimizer(UnitCube(1), outputs=[Maximize("y"), AtMost("c", limit)])
        optimizer.tell(X, np.hstack([X, X]))
        assert optimizer.recommend().x[0, 0] == limit

    def test_more_noise_is_learned_only_on_request(self, rng):
        X, Y, widths = np.repeat([[0.2], [0.8]], 30, axis=0), rng.normal(0, 1, 60), []
        for learn in (False, True):
            optimizer = BayesianOptimizer(
                UnitCube(1),
                acq.ExpectedImprovement(gpr(X[:1], Y[:1, None])),
                outputs=[Minimize("y", noise_variance=0.01, learn_noise=learn)],
            )
            optimizer.tell(X, Y)
            row = optimizer.predict([[0.2]]).iloc[0]
            widths.append((row["y_upper"] - row["y_lower"]) / 3.92)
        assert widths == pytest.approx([0.1, Y.std()], rel=0.15)


class TestScale:
    def test_a_few_of_many_parameters_are_found(self):
        result = BayesianOptimizer(UnitCube(30), seed=0).optimize(
            lambda X: bowl(X[:, [3, 11, 17]] - 0.8), max_evals=70
        )
        assert result.fun[0] < 1e-3

    def test_a_large_batch_is_distinct(self):
        optimizer = BayesianOptimizer(PLANE, seed=0)
        optimizer.tell(*sample(30))
        assert len(np.unique(optimizer.ask(40).round(4), axis=0)) == 40

    def test_big_data_is_thinned_but_still_improves(self, rng):
        problem = functions.Hartmann6()
        optimizer, X = BayesianOptimizer(problem.domain, seed=0), rng.random((6000, 6))
        optimizer.tell(X, problem(X))
        assert optimizer.optimize(problem, n_iter=5).fun[0] < min(problem(X).min(), -3.15)
        model = optimizer.acquisition.models[0]
        assert len(model.wrapped.data[0]) <= 1000 and len(model.X) == 6005


class TestFailures:
    def test_the_search_keeps_out_of_a_failing_region(self):
        shares = []
        for seed in range(3):
            optimizer = BayesianOptimizer(BRANIN.domain, seed=seed)
            result = optimizer.optimize(
                lambda X: np.where(X[:, 1:] < 5, np.nan, BRANIN(X)), n_iter=60
            )
            shares.append((optimizer.history["status"][24:] == "failed").mean())
            assert result.fun[0] - BRANIN.minimum < 0.01
        assert np.mean(shares) < 0.15

    def test_a_run_survives_a_first_design_that_all_fails(self):
        calls = iter(range(100))
        result = BayesianOptimizer(PLANE).optimize(
            lambda X: bowl(X) if next(calls) > 5 else np.inf, n_iter=20
        )
        assert result.success and result.fun[0] < 0.5

    def test_a_run_in_which_everything_fails_says_so(self):
        result = BayesianOptimizer(PLANE).optimize(
            lambda X: 1 / 0, n_iter=3, catch=ZeroDivisionError
        )
        assert not result.success and "All 8 evaluations failed" in result.message

    def test_an_exception_is_recorded_and_raised(self):
        optimizer = BayesianOptimizer(PLANE)
        with pytest.raises(KeyError):
            optimizer.optimize(lambda X: {}["solver"], catch=[ValueError])
        assert optimizer.history[["status", "error"]].to_numpy().tolist() == [
            ["failed", "KeyError: 'solver'"]
        ]

    def test_a_malformed_result_is_shown_and_kept(self):
        optimizer = BayesianOptimizer(PLANE)
        with pytest.raises(ValueError, match=r"shape \(1, 3\).*1 output.*4.5, 5.5, 6.5"):
            optimizer.optimize(lambda X: [[4.5, 5.5, 6.5]])
        assert "4.5" in optimizer.history["error"][0]

    def test_ctrl_c_keeps_results_and_the_run_continues(self):
        seen = []

        def function(X):
            seen.append(X[0].tolist())
            if len(seen) == 7:
                raise KeyboardInterrupt
            return bowl(X)

        optimizer = BayesianOptimizer(PLANE)
        result = optimizer.optimize(function)
        assert (
            not result.success
            and result.nfev == 6
            and result.fun[0] == optimizer.history["y"].min()
        )
        optimizer.optimize(function, max_evals=9)
        assert seen[6] == seen[7] and optimizer.history["status"].tolist() == ["done"] * 9


class TestStopping:
    def test_a_target_is_in_the_users_sign(self):
        optimizer = BayesianOptimizer(PLANE, outputs=[Maximize("y")])
        result = optimizer.optimize(
            lambda X: 5 - bowl(X), n_iter=50, stop=stopping.TargetValue(4.99)
        )
        assert "TargetValue" in result.message
        assert (optimizer.history["y"] >= 4.99).tolist() == [False] * (result.nfev - 1) + [True]

    @pytest.mark.parametrize("rule", [stopping.NoProgress(4), stopping.NoMovement(4)])
    def test_a_stalled_run_stops(self, rule):
        result = BayesianOptimizer(PLANE).optimize(
            lambda X: np.ones(len(X)), stop=[lambda o: False, rule]
        )
        assert result.nfev == 9 and type(rule).__name__ in result.message

    def test_the_time_limit_starts_with_each_call(self, monkeypatch):
        clock = [100.0]
        monkeypatch.setattr("time.monotonic", lambda: clock[0])

        def slow(X):
            clock[0] += 10
            return bowl(X)

        optimizer, rule = BayesianOptimizer(PLANE), stopping.TimeLimit(25)
        assert [optimizer.optimize(slow, stop=rule).nfev for _ in range(2)] == [3, 3]


def test_summaries_escape_the_users_text():
    optimizer = BayesianOptimizer(ContinuousParameter("<i>", 0, 1), outputs=[Maximize("<b>")])
    optimizer.tell([[0.5]], [2])
    assert "best <b> = 2 at <i> = 0.5" in repr(optimizer)
    assert "<b>" not in optimizer._repr_html_() and "&lt;i&gt;" in optimizer._repr_html_()
    assert "ExpectedImprovement" in optimizer.acquisition._repr_html_()
