"""The lines of a lyrics file that are not sung: its title, credits and notices."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

_ROLES = (
    "[作填歌][词詞]|[作编編谱譜歌]曲|[词詞]曲|[演原翻主伴]唱|歌[手名]|[专專][辑輯]|[制製]作|[监監][制製]|[混录錄配][音唱]|[缩縮]混"
    "|母[带帶]|和[声聲音]|出品|[发發]行|[企策][划劃]|[统統][筹籌]|版[权權]|[后後]期|吉他|[贝貝]斯|[钢鋼提]琴|[键鍵][盘盤]|弦[乐樂]"
    "|[编編][写寫辑輯程]|封面|美工|[鸣鳴][谢謝]|작사|작곡|편곡|노래"
)
_ENGLISH_ROLES = (
    r"lyric\w*|compos\w+|arrang\w+|produc\w+|mix\w*|master\w*|record\w*|engineer\w*|publish\w+|perform\w+|writ\w+|words"
    "|music|vocals?|singer|artist|album|title|guitars?|bass|drums?|piano|keyboards?|strings|lrc|op|sp|isrc"
)
_ROLE = rf"(?:{_ROLES})(?:人|者|[师師室棚]|助理|公司|工程[师師]?|[处處]理)?"
_CREDIT = re.compile(
    rf"(?i)\W*(?:[^:,。]{{0,12}}{_ROLE}|[词詞曲编編唱歌鼓/&、 ]+|by)[ -9;-~]*[:】]"  # 作词 Lyricist: name
    rf"|\W*[ -9;-~]{{0,24}}\b(?:{_ENGLISH_ROLES})\b[^:,]{{0,24}}:"
    rf"|\W*(?:(?:{_ENGLISH_ROLES}|and)[ &/,]+)+by\b"
    r"|\W*(?:[作填][词詞]|[作编編]曲|演唱)[ /\]-]"
    r"|.*(?:未[经經].{0,12}(?:[许許]可|授[权權])|版[权權]所有|[纯純]音[乐樂]\W*[请請]|[暂暫][无無]歌[词詞]|©|www\.|https?://)"
)
_LABEL = re.compile("(?![男女合])[^:：]{1,30}[:：]")
_TITLE = re.compile(r".+ [-–] .+")


def is_credit(line: str) -> bool:
    return bool(_CREDIT.match(unicodedata.normalize("NFKC", line[:200])))


def find_credits(lines: Sequence[str]) -> set[str]:
    """The known credits, any `label: value` between two of them, and a first line like `title - singer`."""
    known = [at for at, line in enumerate(lines) if is_credit(line)]
    found = {lines[at] for at in known}
    for first, last in pairwise(known):
        labels = [_LABEL.match(line) for line in lines[first + 1 : last]]
        if all(labels) and len({label[0] for label in labels if label}) == len(labels):  # a dialogue repeats its labels
            found.update(lines[first + 1 : last])
    return found | {line for line in lines[:1] if _TITLE.fullmatch(line)}
