"""Each expression must give the same for a matrix-free matrix as for the array behind it."""

import numpy as np
import pytest
import torch
from scipy import sparse

from voltvar.design.product import quadratic, times
from voltvar.matrices import (
    MatrixFree,
    dense,
    gram,
    plus_diagonal,
    plus_low_rank,
    principal,
    related_rows_times,
)

RANDOM = np.random.default_rng(0)
X, Q, V = RANDOM.normal(size=(7, 5)), RANDOM.normal(size=(3, 5)), RANDOM.normal(size=(2, 7))
SOME = np.array([4, 0, 4])
EXPRESSIONS = [
    lambda x: Q @ x.T,
    lambda x: Q[None] @ x.T,
    lambda x: x @ Q[0],
    lambda x: x @ Q.T,
    lambda x: V @ x,
    lambda x: x[SOME],
    lambda x: x[V[0] > 0],
    lambda x: x[:0],
    lambda x: x[2:, SOME],
    lambda x: x[3],
    lambda x: x[:, 1],
    lambda x: x[3, 1],
    lambda x: 2 * x - x * Q[0] + V[0][:, None] * x / 3,
    lambda x: X - x,
    lambda x: MatrixFree.of(sparse.csr_matrix(V)) @ x,
    lambda x: x @ sparse.csr_matrix(Q.T),
    lambda x: gram(x, V[0] ** 2),
    lambda x: x[:5].diagonal(),
    lambda x: principal(x[:5], SOME),
    lambda x: plus_diagonal(x[:5], Q[0]),
    lambda x: plus_low_rank(x, V.T, Q[:2].T),
    gram,
    lambda x: related_rows_times(np.vstack([Q[:, :2] @ V, 0 * V, V]), x),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_it_acts_as_the_array_does(expression):
    found, expected = expression(MatrixFree.of(X)), expression(X)
    np.testing.assert_allclose(dense(found), expected, atol=1e-12, strict=True)
    np.testing.assert_allclose(dense(found.T), expected.T, atol=1e-12, strict=True)


@pytest.mark.parametrize("x", [X, MatrixFree.of(X)])
def test_torch_gradients_match_finite_differences(x):
    q = torch.tensor(Q, requires_grad=True)
    assert times(x, q).detach().numpy() == pytest.approx(Q @ X.T)
    assert quadratic(gram(x), Q, q).item() == pytest.approx(((Q @ X.T) ** 2).sum() + (Q**2).sum())
    assert torch.autograd.gradcheck(lambda q: times(x, q), q)
    assert torch.autograd.gradcheck(lambda q: quadratic(gram(x), Q, q), q)
