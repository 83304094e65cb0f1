# THCHS-30 (OpenSLR 18), with the publisher's pinyin.
layout: thchs30
root: ???  # holds data/, train/, dev/ and test/
channel: null  # the channel to read, counted from 0; null: mix down
