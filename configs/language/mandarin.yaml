# Hanzi, pinyin or zhuyin; four tones and the neutral one. For a language of your own: language=FILE.yaml
name: mandarin
