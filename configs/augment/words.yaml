# Isolated words, and then all the modules of augment=speech. These two need the syllables' times.
defaults:
  - _self_
  - speech

words:               # a batch of sentences is replaced by words that are cut from it
  probability: 0.18
citation:            # a clip of one or two syllables gets the citation forms of random Mandarin tones
  probability: 0.6
  low_falls: 0.3     # the share of its final fourth tones that become Taiwan's falling third tone
  late_rises: 0.6    # and of its second tones that stay level before they rise
  low_hz: 90.0
  high_hz: 350.0
