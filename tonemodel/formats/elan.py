"""ELAN's annotation files (EAF), as a tier of utterances for each participant."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tonemodel.errors import file_error
from tonemodel.formats.intervals import Interval
from tonemodel.formats.text import HANZI, read_text, tidy_lines
from tonemodel.formats.textgrid import Tier
from tonemodel.progress import note

_NAME_THEM = "To choose the tiers, name them, as in data.tiers=[A,B]."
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
    tiers, pattern = document.findall("TIER"), "|".join(re.escape(name).replace(r"\*", ".*") for name in names)
    chosen = [tier for tier in tiers if re.fullmatch(pattern, tier.get("TIER_ID", ""))]
    if names and not chosen:
        raise file_error(path, f"no tier is among data.tiers. The file has: {_listed(tiers)}")
    try:
        if names:
            return [_tier(tier, _texts(tier, document), document) for tier in chosen]
        found = _speech_tiers(document)
        unread = [tier for tier in tiers if not (tier.get("PARENT_REF") or tier in found) and _texts(tier, document)]
    except KeyError as error:
        raise file_error(path, f"the ELAN file is damaged, or an annotation has no time: {error} is missing") from None
    except (ValueError, OverflowError) as error:
        raise file_error(path, f"the ELAN file has a time that is not in whole milliseconds ({error})") from None
    if _are_in_doubt(found) or (unread and not found):
        raise file_error(path, f"which of these tiers hold speech: {_listed(found or unread)}? {_NAME_THEM}")
    if unread:
        note(f"{path}: these tiers are not read as speech: {_listed(unread)}. {_NAME_THEM}")
    return list(found.values())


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


def _speech_tiers(document: Element) -> dict[Element, Tier]:
    """The independent tiers whose name, type and text suit speech. One without hanzi gets a dependent tier's."""
    coded = {one.get("LINGUISTIC_TYPE_ID") for one in document.findall("LINGUISTIC_TYPE[@CONTROLLED_VOCABULARY_REF]")}
    kinds = {tier: tier.get("LINGUISTIC_TYPE_REF", "") for tier in document.findall("TIER")}
    tiers = [t for t, kind in kinds.items() if not (kind in coded or _NOT_SPOKEN.search(f"{t.get('TIER_ID')} {kind}"))]
    found, mandarin = {}, {}
    for tier in (tier for tier in tiers if not tier.get("PARENT_REF")):
        children = [t for t in tiers if t.get("PARENT_REF") == tier.attrib["TIER_ID"] and t.findall("*/REF_ANNOTATION")]
        candidates = [_texts(one, document) for one in (tier, *children)]
        if texts := next((own for own in candidates if any(map(HANZI.search, own.values()))), candidates[0]):
            found[tier] = _tier(tier, texts, document)
            if any(HANZI.search(text) or _PINYIN.search(text) for text in texts.values()):
                mandarin[tier] = found[tier]
    return mandarin or found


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


def _tier(tier: Element, texts: Mapping[str, str], document: Element) -> Tier:
    times = _times(document)
    slots = {one.attrib["ANNOTATION_ID"]: one.attrib for one in document.iter("ALIGNABLE_ANNOTATION")}
    intervals = (
        Interval(times[slots[name]["TIME_SLOT_REF1"]], times[slots[name]["TIME_SLOT_REF2"]], text)
        for name, text in texts.items()
    )
    return Tier(tier.get("PARTICIPANT", "").strip() or tier.attrib["TIER_ID"].strip(), sorted(intervals))


def _listed(tiers: Iterable[Element]) -> str:
    return ", ".join(tier.get("TIER_ID", "") for tier in tiers)
