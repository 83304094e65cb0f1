# Affine transforms of the Gaussians' means, for each stream and regression class.
name: mllr
per: speaker       # one transform for each speaker, or for each utterance
enrolment: 0       # adapt on this many of each speaker's utterances with their transcripts, and decode the rest
hypotheses: null   # another system's hypotheses.txt, to adapt on in place of a first pass
rounds: 1          # of finding the states and estimating the transform
prior_frames: 500  # the prior's weight in frames, which regularises a transform with little data
tree: 8            # leaves to learn, phones, tones or nested lists of phones; or one per stream: {cepstra: 8, pitch: tones}
blocks: 1          # equal blocks on the diagonal of each matrix; 1 is a full matrix
min_frames: 200    # a class with fewer frames uses its parent's transform
