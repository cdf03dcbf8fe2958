import numpy as np
import pytest

from gpflowopt_like.objective import ObjectiveWrapper, batch_apply, per_point, to_args, to_kwargs

from .helpers import MIXED, PLANE, bowl, bowl_with_gradient, sample

X = sample(3)[0]


@pytest.mark.parametrize(
    "function",
    [
        batch_apply(lambda x: x @ x),
        to_args(lambda a, b: a**2 + b**2),
        to_kwargs(PLANE)(lambda x2, x1: x1**2 + x2**2),
        per_point(PLANE)(lambda x2, x1: x1**2 + x2**2),
    ],
)
def test_decorated_functions_agree(function):
    assert np.allclose(ObjectiveWrapper(function)(X), bowl(X))


def test_per_point_gives_plain_values_and_takes_sequences():
    seen = []
    Y = per_point(MIXED)(lambda **kw: seen.append(kw) or (1, 2))([[0.5, 2, 0.3, 1]])
    assert Y.tolist() == [[1, 2]]
    assert repr(seen) == "[{'rate': 0.5, 'layers': 2, 'share': 0.3, 'kind': None}]"
    assert to_kwargs(MIXED)(lambda kind, **_: kind)([[0.5, 2, 0.3, 0]]).tolist() == ["a"]


def test_lists_stack_by_column_with_their_gradients():
    wrapper = ObjectiveWrapper([bowl_with_gradient, batch_apply(lambda x: (x.sum(), np.ones(2)))])
    Y, gradient = wrapper(X)
    assert np.allclose(Y, np.column_stack([bowl(X), X.sum(axis=1)]))
    assert np.allclose(gradient, np.stack([2 * X, np.ones_like(X)], axis=2))
    assert wrapper.counter == 3
    assert ObjectiveWrapper(bowl_with_gradient, True)(X).shape == (3, 1)


def test_the_function_gets_its_own_copy():
    points = X.copy()
    ObjectiveWrapper(lambda X: X.fill(0) or bowl(X))(points)
    assert np.array_equal(points, X)


@pytest.mark.parametrize(
    ("result", "shown"), [(None, "None"), ("7", "'7'"), ([1, 2], r"\[1, 2\]"), ({"y": 1}, "'y': 1")]
)
def test_a_malformed_result_is_shown(result, shown):
    with pytest.raises(ValueError, match=shown):
        ObjectiveWrapper(lambda X: result)(X)
