# Recordings beside their transcripts, as for the Montreal Forced Aligner.
layout: folder
root: ???  # holds speaker/name.wav beside name.lab, .txt, .TextGrid, .eaf, .srt, .vtt, .ass or .lrc
tiers: null  # the tiers of ELAN files that hold speech, as in [tx@*,Anna]; null: tell them by name, type and text
speaker_level: null  # which folder below the root is the speaker's, counted from 1, if none is named; null: guess
channel: null  # the channel to read, counted from 0; null: mix down
