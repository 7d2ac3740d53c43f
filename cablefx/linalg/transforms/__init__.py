"""A solver by sine and cosine transforms, for elements of degree 1 on a rectangle or a box.

If the coefficients vary along one axis at most, waves along the other axes do not mix under the
matrix. Each leaves a tridiagonal system along the one axis, and all are swept at once.
"""
