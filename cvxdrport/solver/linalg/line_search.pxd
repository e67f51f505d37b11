from cvxdrport cimport _cmath as math
