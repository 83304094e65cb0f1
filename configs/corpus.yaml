# The keys that every corpus has, under data and under mix.NAME, besides those of its layout.
alignments: null  # a CTM of tonal syllables, an MLF or a folder of TextGrids; null: align automatically
split: null  # what verbs other than train read: train, dev, test or all; null: test, or all where there are no splits
split_from: null  # a training run whose train, dev and test splits to use
segment: false  # cut recordings without a transcript at pauses, and cluster the segments by speaker
dictionary: null  # a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland  # or taiwan: whose readings and neutral tones the transcripts get
encoding: null  # of text files without a byte-order mark, such as gbk or big5; null: detect it
telephone: null  # a seed: pass the audio through simulated telephone calls
