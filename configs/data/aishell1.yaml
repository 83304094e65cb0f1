# AISHELL-1 (OpenSLR 33).
layout: aishell1
root: ???  # holds wav/ and transcript/
channel: null  # the channel to read, counted from 0; null: mix down
