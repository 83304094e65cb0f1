"""Polynomial trajectory models of the pitch contour: SPTM and MSPTM."""
