"""The network of `tone_encoder` and `tone_ctc`. Start with `network.py`."""
