# Mozilla Common Voice.
layout: commonvoice
root: ???  # holds train.tsv, dev.tsv, test.tsv and clips/
channel: null  # the channel to read, counted from 0; null: mix down
