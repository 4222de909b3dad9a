"""The classes of CVXPY's atoms, for telling nodes apart.

A name such as ``cp.huber`` is a class in one release and a function in the next. So each class is
read from what the name builds.
"""

import cvxpy as cp
import numpy as np

_x, _ones = cp.Variable(2), np.ones(2)
_X = cp.Variable((2, 2))
_z = cp.Variable(2, complex=True)

Abs = type(cp.abs(_x))
Conj = type(cp.conj(_z))
Convolve = type(cp.convolve(_ones, _x))
Cummax = type(cp.cummax(_x))
Cumsum = type(cp.cumsum(_x))
DiagVec = type(cp.diag(_x))
Dotsort = type(cp.dotsort(_x, _ones))
Entr = type(cp.entr(_x))
Exp = type(cp.exp(_x))
Huber = type(cp.huber(_x))
Imag = type(cp.imag(_z))
Kron = type(cp.kron(np.eye(2), _X))
Log = type(cp.log(_x))
Log1p = type(cp.log1p(_x))
LogSumExp = type(cp.log_sum_exp(_x))
Logistic = type(cp.logistic(_x))
Max = type(cp.max(_x))
Maximum = type(cp.maximum(_x, 0))
Min = type(cp.min(_x))
Minimum = type(cp.minimum(_x, 0))
Multiply = type(cp.multiply(_ones, _x))
Norm1 = type(cp.norm1(_x))
NormInf = type(cp.norm_inf(_x))
Perspective = type(cp.perspective(cp.norm1(_x), cp.Variable(nonneg=True)))
QuadOverLin = type(cp.quad_over_lin(_x, 1))
Real = type(cp.real(_z))
Reshape = type(cp.reshape(_X, 4, order="F"))
SumLargest = type(cp.sum_largest(_x, 1))
Transpose = type(cp.transpose(_X))
