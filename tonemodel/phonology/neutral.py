"""Full tones in place of the dictionaries' neutral ones, as in formal reading and in Taiwan."""

from tonemodel.phonology import lexicon
from tonemodel.phonology.words import Reading, citation

_ALWAYS_NEUTRAL = frozenset("的地得了着们么子头儿吗呢吧啊呀啦嘛哇哦哟咯呗喽")  # particles and suffixes
_KIN = frozenset("爸妈哥姐姊弟妹爷奶叔伯婆公舅姑婶嫂姥太爹娃宝")  # doubled, these end in a neutral tone


def with_full_tone(word: str, place: int, reading: Reading) -> Reading:
    """The reading of one character of a word, with a full tone unless grammar needs the neutral one."""
    character = word[place]
    if reading.tone != 5 or character in _ALWAYS_NEUTRAL or (character in _KIN and word[:place].endswith(character)):
        return reading
    options = (*lexicon.unreduced(word, place), *lexicon.character_readings(character))
    tone = next((tone for base, tone in options if base == reading.base and tone != 5), 5)
    return citation((reading.base, tone), (reading.base, 5), *reading.alternatives)
