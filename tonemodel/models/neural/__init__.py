"""Neural networks over frames and syllables."""
