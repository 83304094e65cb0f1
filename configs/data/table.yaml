# A table with the columns audio and text, and optionally speaker, split, start, end, duration, id and pinyin.
layout: table
root: ???  # the table (TSV, CSV, Excel, JSON lines), or a folder with utterances.tsv, metadata.jsonl or data.list
speaker_level: null  # which folder below the root is the speaker's, counted from 1, if none is named; null: guess
channel: null  # the channel to read, counted from 0; null: mix down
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
