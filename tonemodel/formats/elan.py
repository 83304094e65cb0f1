"""ELAN's annotation files (EAF), as a tier of utterances for each participant."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.intervals import Interval
from tonemodel.formats.text import read_text, tidy_lines
from tonemodel.formats.textgrid import Tier
from tonemodel.progress import note

_HANZI = re.compile("[\u3400-\u9fff]")
_PINYIN = re.compile(r"(?i)\b[a-zü]*(?:[aeiouvü](?:ng?)?r?[1-5]|[āáǎàēéěèīíǐìōóǒòūúǔùǖǘǚǜ][a-z]*)|[ㄅ-ㄩ]+[ˊˇˋ˙]?")
_SPOKEN = re.compile(r"(?i)spe?e?ch|utterance|transcri|(?<![a-z])te?xt?(?![a-z])|[话話言][语語]|[转轉][写寫录錄]|文本")
_NOT_SPOKEN = re.compile(
    r"(?i)translation|gloss|comment|gestur|(?<![a-z])(?:notes?|ft|gaze|hands?|head|posture|emotions?|actions?|topics?)(?![a-z])"
    "|翻[译譯]|[译譯]文|[备備][注註]|注[释釋]|[手姿][势勢]|[左右]手|[头頭]部|[动動]作|表情|[视視][线線]|目光|眼神|情[绪緒]|[话話][题題]"
)


def read_elan(path: Path, names: Sequence[str] = ()) -> list[Tier]:
    """The tiers of speech, each named after its participant if it has one. Times are those of the media file.

    `names` chooses the tiers, and may hold `*`. Otherwise an error asks for them where the file leaves a doubt.
    """
    document = _parse(path)
    try:
        tiers, times = document.findall("TIER"), _times(document)
        if not names:
            return _speech_tiers(document, times, path)
        pattern = "|".join(re.escape(name).replace(r"\*", ".*") for name in names)
        if chosen := [tier for tier in tiers if re.fullmatch(pattern, tier.attrib["TIER_ID"])]:
            return [_tier(tier, _texts(tier, document), document, times) for tier in chosen]
    except KeyError as error:
        raise file_error(path, f"the ELAN file is damaged, or an annotation has no time: {error} is missing") from None
    except TonemodelError:
        raise
    except (ValueError, OverflowError) as error:
        raise file_error(path, f"the ELAN file has a time that is not in whole milliseconds ({error})") from None
    raise file_error(path, f"no tier is among data.tiers. The file has: {_listed(tiers)}")


def _parse(path: Path) -> Element:
    text = read_text(path).lstrip()
    if "<!ENTITY" in text:  # entities can unpack to any size, and ELAN writes none
        raise file_error(path, "an ELAN file cannot define XML entities. Save it again from ELAN.")
    try:
        document = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise file_error(path, f"the ELAN file is damaged or cut off ({error})") from None
    if document.tag != "ANNOTATION_DOCUMENT":
        raise file_error(path, "this is not an ELAN file")
    return document


def _times(document: Element) -> dict[str, float]:
    """The seconds of each time slot that has a time. ELAN counts from the media's origin, which may lie inside it."""
    media = document.findall("HEADER/MEDIA_DESCRIPTOR")
    sound = min(media, key=lambda one: not one.get("MIME_TYPE", "").startswith("audio"), default=Element(""))
    origin = int(sound.get("TIME_ORIGIN", 0))
    slots = [slot.attrib for slot in document.findall("TIME_ORDER/TIME_SLOT") if "TIME_VALUE" in slot.attrib]
    return {slot["TIME_SLOT_ID"]: (origin + int(slot["TIME_VALUE"])) / 1000 for slot in slots}


def _speech_tiers(document: Element, times: Mapping[str, float], path: Path) -> list[Tier]:
    """The independent tiers whose name, type and text suit speech.

    Where such a tier has no hanzi, as when it only numbers the utterances, its first dependent tier with hanzi is read.
    """
    tiers = document.findall("TIER")
    independent = [tier for tier in tiers if not tier.get("PARENT_REF")]
    possible = [tier for tier in tiers if _may_be_speech(tier, document)]
    found = {}
    for tier in (tier for tier in independent if tier in possible):
        family = [tier, *(other for other in possible if other.get("PARENT_REF") == tier.attrib["TIER_ID"])]
        texts = [_texts(one, document) for one in family if one is tier or one.find("*/REF_ANNOTATION") is not None]
        chosen = next((own for own in texts if any(map(_HANZI.search, own.values()))), texts[0])
        if chosen:
            found[tier] = _tier(tier, chosen, document, times)
    found = {tier: own for tier, own in found.items() if _is_mandarin(own)} or found
    unread = [tier for tier in independent if tier not in found and _texts(tier, document)]
    if _are_in_doubt(found) or (unread and not found):
        doubtful = list(found) or unread
        example = f"data.tiers=[{doubtful[0].attrib['TIER_ID']}]"
        raise file_error(path, f"which of these tiers hold speech: {_listed(doubtful)}? Name them, as in {example}")
    if unread:
        note(f"{path}: these tiers are not read as speech: {_listed(unread)}. To choose the tiers, give data.tiers=.")
    return list(found.values())


def _may_be_speech(tier: Element, document: Element) -> bool:
    kind = tier.get("LINGUISTIC_TYPE_REF", "")
    coded = (one.get("LINGUISTIC_TYPE_ID") for one in document.findall("LINGUISTIC_TYPE[@CONTROLLED_VOCABULARY_REF]"))
    return kind not in coded and not _NOT_SPOKEN.search(f"{tier.attrib['TIER_ID']} {kind}")


def _is_mandarin(tier: Tier) -> bool:
    return any(_HANZI.search(label) or _PINYIN.search(label) for _, _, label in tier.intervals)


def _are_in_doubt(found: Mapping[Element, Tier]) -> bool:
    """Speakers' tiers are of one kind, and differ in participant and times. Tiers of syllables are an alignment."""
    kinds, times = set(), set()
    for tier, (_, intervals) in found.items():
        labels = [label for _, _, label in intervals]
        if 2 * sum(bool(_PINYIN.fullmatch(label)) for label in labels) > max(2, len(labels)):
            return False
        is_code = 3 * len(set(labels)) < len(labels)  # a few labels, used again and again
        kinds.add((tier.get("LINGUISTIC_TYPE_REF"), bool(_SPOKEN.search(tier.attrib["TIER_ID"])), is_code))
        times.add(tuple(interval[:2] for interval in intervals) if len(labels) > 1 else tier)
    return len(kinds) > 1 or min(len(times), len({name for name, _ in found.values()})) < len(found)


def _texts(tier: Element, document: Element) -> dict[str, str]:
    """The tier's text by the annotation that has its times: its own, or the one that it refers to in the end."""
    parents = {one.attrib["ANNOTATION_ID"]: one.attrib["ANNOTATION_REF"] for one in document.iter("REF_ANNOTATION")}
    texts: dict[str, str] = {}
    for annotation in tier.findall("ANNOTATION/*"):
        name, seen = annotation.attrib["ANNOTATION_ID"], set()
        while name in parents and name not in seen:
            seen.add(name)
            name = parents[name]
        if text := tidy_lines("".join(annotation.itertext())):
            texts[name] = f"{texts.get(name, '')} {text}".lstrip()
    return texts


def _tier(tier: Element, texts: Mapping[str, str], document: Element, times: Mapping[str, float]) -> Tier:
    slots = {one.attrib["ANNOTATION_ID"]: one.attrib for one in document.iter("ALIGNABLE_ANNOTATION")}
    intervals = (
        Interval(times[slots[name]["TIME_SLOT_REF1"]], times[slots[name]["TIME_SLOT_REF2"]], text)
        for name, text in texts.items()
    )
    return Tier(tier.get("PARTICIPANT", "").strip() or tier.attrib["TIER_ID"].strip(), sorted(intervals))


def _listed(tiers: Iterable[Element]) -> str:
    return ", ".join(tier.get("TIER_ID", "") for tier in tiers)
