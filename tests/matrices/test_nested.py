"""The nested form against NumPy's dense algebra."""

import numpy as np
import pytest
from analysis.linear_feeders import quick, seeds
from hypothesis import given

from voltvar.matrices import (
    MatrixFree,
    absolute_row_sums,
    dense,
    eigenvalue_range,
    is_positive_definite,
    nested,
    norm_is_below,
    solve,
    spectral_norm,
)


def chain(seed, size=None, ties=0):
    """DERs on a three-phase line in a shuffled order, with ``ties`` couplings across it."""
    random = np.random.default_rng(seed)
    size = size or int(random.integers(150, 700))
    place, phase = random.permutation(size), random.integers(3, size=size)
    distance = np.cumsum(random.uniform(size=size))[place] / size**2
    mutual = (0.3 * (0.5 + 1j) * np.exp(2j * np.pi / 3 * (phase[:, None] - phase))).imag
    x = np.minimum.outer(distance, distance) * np.where(phase[:, None] == phase, 1.0, mutual)
    loops = random.normal(size=(size, ties)) / size
    x += np.diag(random.uniform(1e-3, 1e-2, size)) + loops @ loops.T
    free = MatrixFree.of(x)
    free.places = (place, place)
    return x, free


@pytest.mark.parametrize(("size", "ties"), [(3, 0), (97, 0), (1500, 0), (600, 60), (300, 300)])
def test_products_and_solves_are_the_arrays(size, ties, monkeypatch):
    monkeypatch.setattr("voltvar.matrices.algebra.MOST_DENSE", 0)
    x, free = chain(size, size, ties)
    form, rows = nested(free), np.random.default_rng(0).normal(size=(3, size))
    missed = np.linalg.norm(dense(form) - x)
    assert missed <= form.error + 1e-15 < 1e-6 * np.linalg.norm(x)
    assert rows @ form == pytest.approx(rows @ x, abs=1e-7)
    assert free.diagonal() == pytest.approx(x.diagonal(), abs=1e-8)
    assert solve(free, rows) @ x.T == pytest.approx(rows, abs=1e-5)
    assert absolute_row_sums(form, rows[0]) == pytest.approx(abs(x) @ rows[0], abs=1e-6)


def test_the_work_of_a_product_grows_in_proportion():
    def entries(level):
        return (
            level.blocks.size + 2 * level.left.size + entries(level.core)
            if hasattr(level, "core")
            else level.size
        )

    few, many = (entries(nested(chain(0, size)[1]).level) for size in (500, 2000))
    assert many < 5 * few


@quick(8)
@given(seeds)
def test_definiteness_turns_where_the_least_eigenvalue_does(seed):
    x, free = chain(seed, ties=seed % 3 * 20)
    random, form = np.random.default_rng(seed), nested(free)
    sizes = random.uniform(0.5, 2, (2, len(x))) * np.exp(1j * random.uniform(0, 3, (2, len(x))))
    sizes[:, ::7] = 0
    for row, column in (sizes, (-sizes[0].real, sizes[0].real), (2j * sizes[0].conj(), sizes[0])):
        matrix = row[:, None] * x * column
        least = np.linalg.eigvalsh(matrix + matrix.conj().T)[0]
        for share in (0.999, 1.001):
            diagonal = np.full(len(x), -share * least)
            assert is_positive_definite(form, diagonal, row, column) == (share > 1)


def test_norms_and_eigenvalues():
    x, free = chain(1, 600)
    norm, values = np.linalg.norm(x, 2), np.linalg.eigvalsh((x + x.T) / 2)
    assert spectral_norm(free) == pytest.approx(norm, rel=1e-7)
    assert norm_is_below(free, 1.0001 * norm)
    assert not norm_is_below(free, 0.9999 * norm)
    found = eigenvalue_range(nested(free).symmetric())
    assert found == pytest.approx(values[[0, -1]], abs=2e-3 * norm)
