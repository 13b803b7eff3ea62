"""Kernels on pointers, against NumPy."""

import gc

import numpy as np
import pytest

from control_dist.linalg.simd.lanes import LANES, aligned_zeros, if_positive, total
from control_dist.linalg.simd.pointers import kernel, store_first, windows
from control_dist.linalg.simd.products import dot


@kernel
def rectified_products(length, a, b, out):
    product = 2 * dot(a + 1, b, length) - 1.0
    out[0] = if_positive(product, product / 4, 0.0)
    return total(product)


@kernel
def copy_first(count, source, out):
    store_first(out, windows(source)[1], count)


@pytest.mark.parametrize("lanes", [(), (LANES,)])
def test_one_kernel_serves_numbers_and_lanes(lanes):
    a, b = np.random.default_rng(0).integers(-9, 9, (2, 40, *lanes)).astype(float)  # exact sums
    out, product = np.empty((1, *lanes)), 2 * (a[1:] * b[:-1]).sum(0) - 1
    assert rectified_products(39, a, b, out) == product.sum()
    np.testing.assert_array_equal(out[0], np.maximum(product / 4, 0))
    assert gc.isenabled()


@pytest.mark.parametrize("count", [0, 3, LANES, 100])
def test_a_partial_store_leaves_the_rest_alone(count):
    source, out = np.arange(20.0), aligned_zeros(20)
    copy_first(count, source, out)
    assert out.ctypes.data % 64 == 0
    np.testing.assert_array_equal(out, np.where(source < min(count, LANES), source + 1, 0))


@pytest.mark.parametrize("array", [np.zeros(40)[::2], np.zeros((10, 3))])
def test_an_array_that_a_pointer_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="cannot take this array"):
        copy_first(1, array, np.zeros(20))
