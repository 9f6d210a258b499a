"""Dense algebra for matrices so small that a call into LAPACK would cost more than the arithmetic."""

import math

import numpy as np

from coopnav.kernel import Matrix, Vector, kernel

_SINGULAR = 1e-13  # a pivot this small beside its diagonal entry is rounding error


@kernel
def add_observation(normal: Matrix, design: Vector, weight: float) -> None:
    """Add `weight · design · designᵀ` to a normal matrix, skipping the design's zeros."""
    for row in range(len(design)):
        if design[row] != 0:
            scaled = weight * design[row]
            for column in range(len(design)):
                normal[row, column] += scaled * design[column]


@kernel
def cholesky_in_place(matrix: Matrix) -> bool:
    """Replace the lower triangle by L, where L·Lᵀ is the matrix. False if it is not positive definite."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            elif value > _SINGULAR * matrix[row, row] and 0 < value < np.inf:
                matrix[row, row] = math.sqrt(value)
            else:
                return False
    return True


@kernel
def solve_in_place(factor: Matrix, vector: Vector) -> None:
    """Replace `vector` by (L·Lᵀ)⁻¹ · vector, given the factor of `cholesky_in_place`."""
    size = len(factor)
    for row in range(size):
        value = vector[row]
        for column in range(row):
            value -= factor[row, column] * vector[column]
        vector[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * vector[row]


@kernel
def invert_in_place(matrix: Matrix) -> bool:
    """Invert a symmetric matrix. False, with the matrix unchanged, if it is not positive definite."""
    factor = matrix.copy()
    if not cholesky_in_place(factor):
        return False
    matrix.fill(0.0)
    for row in range(len(matrix)):
        matrix[row, row] = 1.0
        solve_in_place(factor, matrix[row])
    return True


@kernel
def transform_covariance(transform: Matrix, covariance: Matrix) -> Matrix:
    """T·P·Tᵀ, over as many leading rows and columns of P as T has columns."""
    size, inner = transform.shape
    result = np.zeros((size, size))
    for row in range(size):
        for right in range(inner):
            value = 0.0
            for left in range(inner):
                value += transform[row, left] * covariance[left, right]
            for column in range(size):
                result[row, column] += value * transform[column, right]
    return result


@kernel
def dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total
