"""From audio to frames: pitch, cepstra, contour steps and the cache."""
