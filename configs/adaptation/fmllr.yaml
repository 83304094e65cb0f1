# Constrained MLLR: an affine transform of the first stream.
name: fmllr
per: speaker       # one transform for each speaker, or for each utterance
enrolment: 0       # adapt on this many of each speaker's utterances with their transcripts, and decode the rest
hypotheses: null   # another system's hypotheses.txt, to adapt on in place of a first pass
rounds: 1          # of finding the states and estimating the transform
prior_frames: 500  # the prior's weight in frames, which regularises a transform with little data
