defaults:
  - _self_
  - data: null

texts: null        # a file with a sentence per line, a folder of .txt files, or a list [a,b]; data= adds its training transcripts
order: 2           # 3 also writes trigram.arpa, 4 also writes 4gram.arpa, and so on up to 6
interpolate: null  # true weights the sources by held-out perplexity, false pools them; by default true if texts is a list
held_out: null     # a file or folder for the weights and perplexities; by default data's dev split, or a part of the sources
word_list: null    # more words, one per line with an optional count, such as jieba's dict.txt
vocabulary: 60000  # the list's most frequent words fill the vocabulary up to this size
min_count: 1       # a word of the text that is seen less often is spelt with shorter words, unless the list adds it
encoding: null     # of text files without a byte-order mark, such as gbk or big5; null: detect it
out: null          # by default a new folder under runs/
overwrite: false   # replace files in out that lm did not write, or that have changed; never an input
cache: null        # where the demo corpus is kept; by default $TONEMODEL_CACHE or ~/.cache/tonemodel
