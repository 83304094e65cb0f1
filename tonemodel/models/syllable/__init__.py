"""Models that see each syllable as a short vector: its contour at a few points or as a polynomial, and its length."""
