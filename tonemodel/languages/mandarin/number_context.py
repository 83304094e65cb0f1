"""What the text around a number says about it: whether it is a code, a year, a score or an amount."""

import re
from typing import NamedTuple

MEASURE_WORD = re.compile(
    "年(?!级)|分(?!之)|小时|星期|公[里斤顷]|[厘毫][米升克]|[美欧日港]元|英[镑里尺寸]|[平立]方|"
    "[个位名人只条张本件次回遍趟种类家所座辆台部架艘把支根块片颗粒棵朵头匹双对套份杯瓶碗盒包箱篇首句段项场门间"
    "天周岁倍点元角毛米斤克吨升里亩秒百千万亿]"
)
_OTHER_UNIT = re.compile(
    "[多余几来户例起册页字股笔批票度瓦伏卡步题平尺寸层株枚处封幅卷集]|左右|以[上下内]|上下|像素|美[金分]"
)
_LINK = r"(?:号码?|码)?(?:就?是|为|改成|改为|[:(]|\s)*$"
_NAMES_A_CODE = re.compile(
    r"(?:[^0-9数\s][号码](?<!起码)|电话|手机|座机|分机|传真|热线|专线|客服|拨打?|[0-9]转|致电|呼叫|邮编|口令|房间|门牌|车牌|航班|车次"
    r"|身份证|[后末][三四六]位|账户|微信|QQ|ID|Tel|TEL|PIN)" + _LINK
)
_CODE_FOLLOWS = re.compile(
    "号?(?:房间?(?![子屋源])|[教寝办]?室|病房|宿舍|包[厢间]|会议室|办公室)|[国省]道|路(?:公交|车)|次(?:列车|航班|班机|[火动]车)"
    "|航班|医院|部队|工程(?!师)|高校|院校|事件|热线"
)
_SERVICE_NUMBER = re.compile("1[12][0-9]|12[0-9]{3}|100[0-9]{2}|9[56][0-9]{3}|911|999")
_CALLS = re.compile("(?:[打叫报]了?|[火报匪]警|急救|救护车|联系|通知|登录|咨询)" + _LINK)
_SERVICE_FOLLOWS = re.compile(
    "[报接出]警|急救|救护|求[助救]|电话|指挥|民警|客服|[官网][网站方]|平台|投诉|举报|查询|[买订购抢]票"
)
_NAMES_AN_AMOUNT = re.compile(
    "(?:[约达共近计至满仅剩花赚赔付欠卖涨跌降增减加乘除]|超过|[高低大小多少等]于|不[到足]|[价薪额数量费金款值积拔][格钱]?"
    "|工资|收入|成本|预算|人口|[=+×÷*])[了到]?(?:是|为|有|只要|:)?$"
)
_YEAR_FOLLOWS = re.compile(r"(?:[-–—~〜至到、和/]\s*[0-9]{2,4}\s*)?(?:年|学年|财年|赛季|届|级)")
_NAMES_A_DURATION = re.compile(
    "(?:距今|[长高]达|历时|历经|历史|持续|延续|存在|相[隔距差]|时隔|跨越|寿命|树龄|超过|将近|足足|整整|[已拥具]有|已经|为期"
    "|[经活等睡]过?了|[前后]后)[了约有达已近为]*$"
)
_DURATION_FOLLOWS = re.compile("年(?:的?(?:历史|文明|树龄|寿命)(?![学系上])|之久|多)")
_NAMES_A_SCORE = re.compile(
    r"(?:比分|比数|比例尺?|比率|比值|[之配]比|[战打踢追扳]成|战至|(?<![所可难])以|[总局盘]分|比(?=[为是]))[^0-9,。;]{0,4}$"
)
_SCORE_FOLLOWS = re.compile(
    "[获战险大完小取惜惨告]?[胜负](?![责担])|[击惜惨完大打]败|不敌|领先|落后|[战打逼扳追踢]平|[输赢]|淘汰|逆转|拿下|力克|横扫|绝杀|险?夺"
    "|的?(?:比分|比例|优势|总比分)"
)
_NAMES_A_TIME = re.compile("(?:[上中下]午|[早晚][上间晨]?|凌晨|[今明昨]天|时间|[日号])[是为在]?$")


class Surroundings(NamedTuple):
    """A few characters on either side of a number, without the spaces next to it."""

    before: str
    after: str

    @classmethod
    def of(cls, text: str, start: int, end: int) -> "Surroundings":
        return cls(text[max(start - 12, 0) : start].rstrip(" "), text[end : end + 24].lstrip(" "))

    @property
    def counts(self) -> bool:
        """Whether a measure word or a unit follows, and is not just the start of a word such as 台北 or 首届."""
        import rjieba

        unit = MEASURE_WORD.match(self.after) or _OTHER_UNIT.match(self.after)
        if not unit:
            return False
        word, tag = rjieba.tag(self.after[:4])[0]
        return len(word) <= len(unit[0]) or not (rjieba.has_word(word) and tag.startswith(("ns", "nz", "nt", "t", "b")))

    def is_code(self, digits: str, grouped: bool) -> bool:
        """Whether three or more digits name something, such as a phone, an account or a room.

        Digits in groups could be a range, so they are a code only if the text names one.
        """
        if self.before.endswith("第"):
            return False
        if _CODE_FOLLOWS.match(self.after) and not grouped and not digits.endswith("00"):
            return True
        if self.counts:
            return False
        if _SERVICE_NUMBER.fullmatch(digits) and (_CALLS.search(self.before) or _SERVICE_FOLLOWS.match(self.after)):
            return True
        is_long = not grouped and len(digits) > 7 and not digits.endswith("000")
        return bool(_NAMES_A_CODE.search(self.before) or (is_long and not _NAMES_AN_AMOUNT.search(self.before)))

    def is_year(self, digits: str) -> bool:
        """Whether the digits are a year, or the years of birth of a generation such as 90后."""
        if len(digits) == 2:
            generation = digits[1] in "05" and digits[0] in "0156789" and re.match("后(?![面边来再])", self.after)
            return bool(
                generation or (digits >= "50" and re.match("年(?:[0-9]+月|出?生|毕业|的(?![历时寿]))", self.after))
            )
        if len(digits) != 4 or not "1000" < digits < "2200":
            return False
        if _YEAR_FOLLOWS.match(self.after):
            return not self._is_duration(digits)
        if re.match(r"[-–—~〜]\s*[12][0-9]{3}\)", self.after) or re.search(r"\([12][0-9]{3}\s*[-–—~〜]$", self.before):
            return True  # the years of a life
        if self.before.endswith("第"):
            return False
        far_end = re.sub(r"^[-–—~〜至到]\s*[0-9]+\s*", "", self.after)
        is_amount = self._replace(after=far_end).counts or _NAMES_AN_AMOUNT.search(self.before)
        return "1900" < digits < "2100" and not is_amount and (digits != "2000" or far_end[:1].isalpha())

    def _is_duration(self, digits: str) -> bool:
        if _NAMES_A_DURATION.search(self.before) and not re.match("年(?:[0-9]+月|代)", self.after):
            return True
        if not digits.endswith("00") or re.search("(?:公元前?|[于在到至自从])$", self.before):
            return False
        return bool(_DURATION_FOLLOWS.match(self.after) or re.match("年以?前|年来", self.after))

    @property
    def is_score(self) -> bool:
        """Whether two numbers with a colon or a dash between them are a score or a ratio."""
        if _NAMES_A_TIME.search(self.before) or (self.counts and not self.after.startswith("分")):
            return False
        return bool(_NAMES_A_SCORE.search(self.before) or _SCORE_FOLLOWS.match(self.after))
