# A table with the columns audio and text, and optionally speaker, split, start, end, duration, id and pinyin.
layout: table
root: ???  # the table (TSV, CSV, Excel, JSON lines), or a folder with utterances.tsv, metadata.jsonl or data.list
speaker_level: null  # which folder below the root is the speaker's, counted from 1, if none is named; null: guess
alignments: null  # a CTM of tonal syllables, an MLF or a folder of TextGrids; null: align automatically
split: null  # what verbs other than train read: train, dev, test or all; null: test, or all where there are no splits
split_from: null  # a training run whose train, dev and test splits to use
segment: false  # cut recordings without a transcript at pauses, and cluster the segments by speaker
dictionary: null  # a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland  # or taiwan: whose readings and neutral tones the transcripts get
encoding: null  # of text files without a byte-order mark, such as gbk or big5; null: detect it
channel: null  # the channel to read, counted from 0; null: mix down
telephone: null  # a seed: pass the audio through simulated telephone calls
columns:  # the heading of each role's column; null: by its usual names; none: there is no such column
  audio: null
  text: null
  pinyin: null
  id: null
  speaker: null
  split: null
  start: null
  end: null
  duration: null
