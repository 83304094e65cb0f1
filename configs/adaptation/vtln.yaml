# Vocal tract length normalisation: the best of 21 frequency warps, with a bias.
name: vtln
per: speaker       # one transform for each speaker, or for each utterance
enrolment: 0       # adapt on this many of each speaker's utterances with their transcripts, and decode the rest
hypotheses: null   # another system's hypotheses.txt, to adapt on in place of a first pass
rounds: 1          # of finding the states and estimating the transform
prior_frames: 20   # the prior's weight in frames, which regularises a transform with little data
