"""Numbers written in digits, spelt out in hanzi as a reader would say them."""

import re
import unicodedata

from tonemodel.languages.mandarin.number_context import MEASURE_WORD, Surroundings

DIGITS = "零一二三四五六七八九"
SPOKEN_DIGITS = DIGITS + "幺"  # the 1 of a code

_UNITS = dict(  # by their spelling in NFKC, so that km stands for ㎞ too, and m2 for m² and ㎡
    entry.split(":")
    for entry in """
    km:公里 cm:厘米 mm:毫米 μm:微米 nm:纳米 km2:平方公里 m2:平方米 cm2:平方厘米 mm2:平方毫米 m3:立方米 cm3:立方厘米
    kg:公斤 mg:毫克 μg:微克 ml:毫升 mL:毫升 km/h:公里每小时 m/s:米每秒 kW:千瓦 kWh:千瓦时 kcal:千卡 dB:分贝
    Hz:赫兹 kHz:千赫 MHz:兆赫 °C:摄氏度 °F:华氏度 °:度
    """.split()
)
_CURRENCIES = {"¥": "元", "$": "美元", "€": "欧元", "£": "英镑", "₩": "韩元", "₽": "卢布", "₹": "卢比", "¢": "美分"}
_SHARES = {"%": "百分之", "‰": "千分之", "‱": "万分之"}
_SUFFIXES = _UNITS | _CURRENCIES
_PREFIXES = dict(zip("±≈=×√<>≤≥≠", "正负 约 等于 乘 根号 小于 大于 小于等于 大于等于 不等于".split(), strict=True))
_DASHES = "-−–—~〜"
_OPERATORS = {
    "+": "加",
    "×": "乘",
    "*": "乘",
    "÷": "除以",
    "=": "等于",
    "≈": "约等于",
    "<": "小于",
    ">": "大于",
    ":": "比",
}
_RANGE_GOES_ON = re.compile(rf"^[{_DASHES}到至]\s*[0-9.]+\s*")
_SUM_GOES_ON = re.compile(r"[-−+×*÷/0-9. ()]*(?:[=≈]|等于)")

_AMOUNT = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)(?:\.[0-9]+)*"
_NUMERAL = "[0-9零一二两三四五六七八九十百千万亿几半多]"
_AFTER_NUMERAL = re.compile(rf"{_NUMERAL}[ \u00a0]?$")
_BEFORE_SLASH = re.compile(rf"(?:{_NUMERAL} ?[^\W\d]{{0,4}}|[0-9] ?[^\w\s/]) ?/ ?$")
_PER = re.compile("[月日时户晚期]")
_NUMBER = re.compile(
    r"(?P<date>[12][0-9]{3}(?P<mark>[-/.])(?:1[0-2]|0?[1-9])(?P=mark)(?:3[01]|[12][0-9]|0?[1-9]))(?![0-9])"
    r"|(?P<phone>1[3-9][0-9][- ]?[0-9]{4}[- ]?[0-9]{4}|0[0-9]{2,3}-[0-9]{7,8}|[48]00-[0-9]{3}-[0-9]{4})(?![0-9元人])"
    r"|(?P<time>(?:2[0-4]|[01]?[0-9])(?::[0-5][0-9]){1,2})(?![0-9])"
    r"|(?P<fraction>[0-9]{1,3}/[0-9]{1,4})(?![0-9/])"
    rf"|(?P<minus>(?<![0-9A-Za-z%年月日])[-−])?(?P<currency>[{''.join(_CURRENCIES)}] ?)?(?P<amount>{_AMOUNT})"
    rf"(?(currency)(?P<scale>[万亿]*)(?P<named>[美欧韩日港]?元|英镑)?)(?:[ \u00a0]?(?P<share>[{''.join(_SHARES)}]))?"
)
_DIGIT_GROUPS = re.compile(r"[0-9]{2,}(?:-[0-9]{2,})+|[0-9]{3,4}(?: [0-9]{3,4})+(?![0-9])|[0-9]{3,}")


def read_number(text: str, start: int) -> tuple[str, int] | None:
    """The hanzi for the number, or its sign or unit, at `text[start]`, and the position after it."""
    if sign := _sign(text, start):
        return sign, start + 1
    match = _NUMBER.match(text, start)
    if not match:
        before = text[max(start - 9, 0) : start]
        return _unit(text, start) if _AFTER_NUMERAL.search(before) or _BEFORE_SLASH.search(before) else None
    around = Surroundings.of(text, start, match.end())
    unit, after_unit = _unit(text, match.end() + text.startswith((" ", "\u00a0"), match.end())) or ("", match.end())
    if match["date"]:
        year, month, day = match["date"].split(match["mark"])
        hanzi = f"{_digit_by_digit(year)}年{cardinal(int(month))}月{cardinal(int(day))}日"
    elif match["phone"]:
        hanzi = _code(match["phone"])
    elif match["time"]:
        numbers = [*map(int, match["time"].split(":"))]
        hanzi = "比".join(map(cardinal, numbers)) if around.is_score else _time(*numbers)
    elif match["fraction"]:
        first, second = (cardinal(int(number)) for number in match["fraction"].split("/"))
        hanzi = f"{first}除以{second}" if around.after.startswith("=") else f"{second}分之{first}"
    elif not unit and (end := _end_of_code(text, match)):
        return _code(text[start:end]), end
    else:
        return _quantity(match, around, unit), after_unit
    return hanzi, match.end()


def other_readings(text: str, hanzi: str) -> list[str]:
    """The other ways in which people say a number or a sign that is written as `text` and was read as `hanzi`."""
    others = []
    if re.fullmatch("[0-9]{2,9}", text):
        others = [cardinal(int(text)), _digit_by_digit(text)]
    elif re.fullmatch("[0-9]{1,2}:[0-9]{2}", text):
        hours, minutes = map(int, text.split(":"))
        time = _time(hours, minutes)
        others = [time, time.removesuffix("分"), f"{cardinal(hours)}比{cardinal(minutes)}"]
        others += [_time(hours, 0) + "半"] * (minutes == 30)
    elif text in tuple(_DASHES):
        others = ["到", "至", "比", "减", "杠"]
    return [other for other in dict.fromkeys(others) if other != hanzi.replace("幺", "一")]


def _unit(text: str, start: int) -> tuple[str, int] | None:
    """The hanzi for the longest unit at `text[start]`, and the position after it."""
    for end in range(min(start + 4, len(text)), start, -1):
        written = unicodedata.normalize("NFKC", text[start:end]).replace("∕", "/")
        goes_on = "[0-9]" if written in _CURRENCIES else "[0-9A-Za-z]" if written[-1].isdigit() else "[A-Za-z]"
        if written in _SUFFIXES and not re.match(goes_on, text[end : end + 1]):
            return _SUFFIXES[written], end
    return None


def _sign(text: str, at: int) -> str | None:
    """The hanzi for a sign between two numbers, before a number, or between two units."""
    if text[at] == "/":
        around = Surroundings.of(text, at, at + 1)
        is_rate = around.counts or _PER.match(around.after) or _unit(around.after, 0)
        return "每" if is_rate and _BEFORE_SLASH.search(around.before + "/") else None
    if (text[at] in _OPERATORS or text[at] in _DASHES) and (operator := _operator(text, at)):
        return operator
    is_bracket = text[at] in "<>" and re.search("<[^<>]*>|>>", text[max(at - 60, 0) : at + 60])
    return _PREFIXES.get(text[at]) if not is_bracket and re.match(" ?[-−¥$]?[0-9]", text[at + 1 : at + 4]) else None


def _operator(text: str, at: int) -> str | None:
    """The hanzi for a sign that stands between two numbers."""
    before, after = Surroundings.of(text, at, at + 1)
    left, right = re.search("[0-9.]+([%℃°年月日号点时]|[^0-9]{0,2})$", before), re.match("[-−¥$]?[0-9.]*[0-9]", after)
    if not left or not right or not left[0][0].isdigit():
        return None
    unit, rest = left[1], after[right.end() :]
    if unit not in "%℃°年月日号点时" and not (unit.isalpha() and rest.startswith(unit)):  # 5元-10元, but not 第3天-5度
        return None
    if text[at] in _OPERATORS:
        return None if unit not in "%" and text[at] == ":" else _OPERATORS[text[at]]
    if text[at] in "-−–" and (_SUM_GOES_ON.match(after) or re.search("[0-9] ?[+×÷=] ?[0-9.]+$", before)):
        return "减"
    if unit and unit in "年月日号点时" and re.match("[℃°度]", rest):  # a temperature below zero
        return None
    return "比" if not unit and Surroundings(before[: left.start()].rstrip(), rest.lstrip()).is_score else "到"


def _end_of_code(text: str, number: re.Match[str]) -> int | None:
    """Where the digits end, if they are a code. Dashes or spaces may divide one into groups."""
    groups = _DIGIT_GROUPS.match(text, number.start()) if number[0].isdigit() else None
    if not groups:
        return None
    digits, around = re.sub("[- ]", "", groups[0]), Surroundings.of(text, *groups.span())
    if (groups[0].count("-") > 1 and not _SUM_GOES_ON.match(around.after)) or around.is_code(
        digits, grouped=digits != groups[0]
    ):
        return groups.end()
    return None


def cardinal(number: int) -> str:
    """A whole number below 10¹⁶ in hanzi: 10 is 十, 110 is 一百一十, 2005 is 两千零五."""
    hanzi = re.sub("^一十", "十", _positional(number)) or "零"
    return re.sub("^二(?=[千万亿])|(?<=[万亿])二(?=千)", "两", hanzi)


def _positional(number: int) -> str:
    for size, name in ((10**8, "亿"), (10**4, "万"), (1000, "千"), (100, "百"), (10, "十")):
        if number >= size:
            count, rest = divmod(number, size)
            return _positional(count) + name + ("零" if 0 < rest < size // 10 else "") + _positional(rest)
    return DIGITS[number] if number else ""


def _digit_by_digit(digits: str) -> str:
    return "".join(DIGITS[int(digit)] for digit in digits if digit.isdigit())


def _code(digits: str) -> str:
    return _digit_by_digit(digits).replace("一", "幺")


def _time(hours: int, minutes: int, seconds: int = 0) -> str:
    hanzi = ("两" if hours == 2 else cardinal(hours)) + "点"
    if minutes or seconds:
        hanzi += ("零" if 0 < minutes < 10 else "") + cardinal(minutes) + "分"
    return hanzi + (cardinal(seconds) + "秒" if seconds else "")


def _quantity(match: re.Match[str], around: Surroundings, suffix: str) -> str:
    """The hanzi for a plain number, with any sign, currency and unit."""
    before, after = around
    unit = (match["scale"] or "") + (match["named"] or _CURRENCIES.get((match["currency"] or "")[:1], "")) + suffix
    whole, *decimals = match["amount"].split(".")
    is_bare = match[0].isdigit() and not suffix
    if is_bare and around.is_year(whole):
        return _digit_by_digit(whole)
    digits, counted = whole.replace(",", ""), unit or _RANGE_GOES_ON.sub("", after)
    if len(digits) == 2 and after.startswith(("月", "日", "号")):
        hanzi = cardinal(int(digits))
    elif digits.startswith("0") or len(digits) > (12 if is_bare else 16):
        hanzi = _digit_by_digit(digits)
    elif digits == "2" and not decimals and not before.endswith("第") and MEASURE_WORD.match(counted):
        hanzi = "两"
    else:
        hanzi = cardinal(int(digits))
    hanzi += "".join("点" + _digit_by_digit(part) for part in decimals)
    sign = "" if not match["minus"] else "零下" if "度" in unit or after.startswith("度") else "负"
    return sign + _SHARES.get(match["share"], "") + hanzi + unit
