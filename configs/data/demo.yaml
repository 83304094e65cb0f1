# Synthetic speech with known pitch and boundaries, made on first use. Scores on it say nothing about real speech.
layout: demo
alignments: null  # a CTM of tonal syllables, an MLF or a folder of TextGrids; null: the true ones
split: null  # what verbs other than train read: train, dev, test or all; null: test, or all where there are no splits
split_from: null  # a training run whose train, dev and test splits to use
segment: false  # cut recordings without a transcript at pauses, and cluster the segments by speaker
dictionary: null  # a file of your own pronunciations, one per line: 银行 yin2 hang2
accent: mainland  # or taiwan: whose readings and neutral tones the transcripts get
encoding: null  # of text files without a byte-order mark, such as gbk or big5; null: detect it
telephone: null  # a seed: pass the audio through simulated telephone calls
utterances: 150  # of 2 to 3 seconds each
speakers: 10  # men and women in turn; a fifth go to dev and a fifth to test
seed: 0  # picks the voices and the words
