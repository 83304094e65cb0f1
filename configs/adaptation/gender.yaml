# The male or the female means of a model that was trained with model.genders=true, whichever are likelier.
name: gender
per: speaker      # one choice for each speaker, or for each utterance
enrolment: 0      # choose on this many of each speaker's utterances with their transcripts, and decode the rest
hypotheses: null  # another system's hypotheses.txt, to choose on in place of a first pass
rounds: 1         # of finding the states and choosing
