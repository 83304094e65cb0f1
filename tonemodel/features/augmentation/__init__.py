"""Data augmentation, on log-mel and pitch features or on the waveform."""
