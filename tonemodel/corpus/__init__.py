"""Utterances, words and syllables, and one reader per corpus layout."""
