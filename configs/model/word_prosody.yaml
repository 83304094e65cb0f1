# @package _global_
# Whole-word mixtures over pitch and duration, with back-off (Lei 2006, chapter 8).
defaults:
  - override /features: spline

model:
  name: word_prosody
  task: syllables
  backoff: [word, left_syllable, left_tone]  # any of word, left_syllable, syllable, left_tone; the tone alone comes last
  points: 3                                  # equal parts of each syllable, each averaged
  min_count: 20                              # examples needed for a mixture, and for each of its Gaussians
  components: 16                             # per mixture at most
  max_mixtures: 2000                         # for words, and for each kind of syllable; the most frequent are kept
  passes_per_size: 1                         # EM passes after each doubling
  per_speaker: false                         # whether training standardises each speaker's syllables separately

batch_size: 512
trainer:
  max_epochs: 0
