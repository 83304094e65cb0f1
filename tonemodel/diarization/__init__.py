"""Cutting a recording at pauses and clustering its speech by speaker, without a transcript."""
