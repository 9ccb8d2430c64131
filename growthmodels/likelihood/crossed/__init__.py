"""Random terms that are crossed, or nested more deeply than subjects within clusters.

Let E be the covariance within subjects, and U the sparse loadings of all other effects. Then
V = E + U U', and everything follows from M = I + U' E^-1 U, whose inverse is the covariance of the
spherical effects given the data. M is dense only within a connected set of groups.
"""
