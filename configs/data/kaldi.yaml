# A Kaldi data folder.
layout: kaldi
root: ???  # holds wav.scp, text, utt2spk and perhaps segments; or train/, dev/ and test/ that do
speaker_level: null  # which folder below the root is the speaker's, counted from 1, if none is named; null: guess
channel: null  # the channel to read, counted from 0; null: mix down, unless the corpus names one
allow_pipes: false  # run the shell commands that the corpus gives in place of audio files
