"""Numerical building blocks that know no medium: kernels, quadrature, elements and leap-frog."""
