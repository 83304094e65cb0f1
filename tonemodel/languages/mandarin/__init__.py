"""Pinyin, pronunciation, unit sets and context questions."""
