# @package _global_
defaults:
  - override /features: pitch_energy

model:
  name: tone_hmm
  task: syllables
  states: 3                # emitting states per syllable
  components: 4            # Gaussians per state at most
  leaves: 28               # tone patterns at most; 5 means no contexts
  min_leaf_syllables: 300
  questions: [tones, position, phones]
  em_passes: 3             # after mixture splitting
  acoustic_scale: 0.1      # the weight of the likelihood against the tone prior

trainer:
  max_epochs: 0
