# Synthetic speech with known pitch and boundaries, made on first use. Scores on it say nothing about real speech.
layout: demo
utterances: 150  # of 2 to 3 seconds each
speakers: 10  # men and women in turn; a fifth go to dev and a fifth to test
seed: 0  # picks the voices and the words
