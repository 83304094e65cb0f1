# AISHELL-3 (OpenSLR 93), with the publisher's pinyin.
layout: aishell3
root: ???  # holds train/ and test/, each with content.txt and wav/
channel: null  # the channel to read, counted from 0; null: mix down
