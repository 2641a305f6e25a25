"""Dimension-adaptive MLSKI, after Gerstner and Griebel, Computing 71 (2003), doi:10.1007/s00607-003-0015-5."""
