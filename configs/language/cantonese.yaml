# Hanzi in either script, which need the extra `cantonese`, or Jyutping; six tones.
name: cantonese
