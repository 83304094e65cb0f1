# Lhotse manifests.
layout: lhotse
root: ???  # holds recordings and supervisions, or cuts; or one manifest of cuts
speaker_level: null  # which folder below the root is the speaker's, counted from 1, if none is named; null: guess
channel: null  # the channel to read, counted from 0; null: mix down, unless the corpus names one
allow_pipes: false  # run the shell commands that the corpus gives in place of audio files
