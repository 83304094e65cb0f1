"""ELAN's annotation files (EAF), as a tier of utterances for each participant."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tonemodel.errors import file_error
from tonemodel.formats.intervals import Interval
from tonemodel.formats.text import read_text, tidy_lines
from tonemodel.formats.textgrid import Tier
from tonemodel.progress import note

_HANZI = re.compile("[\u3400-\u9fff]")
_NOT_SPOKEN = re.compile(
    r"(?i)translation|gloss|comment|\bnotes?\b|gesture|^ft\b|翻[译譯]|[备備][注註]|注[释釋]|手[势勢]"
)


def read_elan(path: Path) -> list[Tier]:
    """The independent tiers, each named after its participant if it has one. Times are those of the media file.

    Where such a tier has no hanzi, as when it only numbers the utterances, its first dependent tier with hanzi is read.
    """
    document = _parse(path)
    try:
        tiers = document.findall("TIER")
        times = _times(document)
        independent = [tier for tier in tiers if not tier.get("PARENT_REF")]
        if unspoken := [tier.attrib["TIER_ID"] for tier in independent if not _is_spoken(tier)]:
            note(f"{path}: these tiers are not read as speech: {', '.join(unspoken)}")
        return [_utterances(tier, tiers, times) for tier in independent if _is_spoken(tier)]
    except KeyError as error:
        raise file_error(path, f"the ELAN file is damaged, or an annotation has no time: {error} is missing") from None
    except (ValueError, OverflowError) as error:
        raise file_error(path, f"the ELAN file has a time that is not in whole milliseconds ({error})") from None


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


def _is_spoken(tier: Element) -> bool:
    return not _NOT_SPOKEN.search(tier.attrib["TIER_ID"])


def _utterances(tier: Element, tiers: list[Element], times: Mapping[str, float]) -> Tier:
    annotations = {one.attrib["ANNOTATION_ID"]: one for one in tier.iter("ALIGNABLE_ANNOTATION")}
    own = {name: _value(one) for name, one in annotations.items()}
    candidates = (own, *_dependent_texts(tier, tiers))
    texts = next((found for found in candidates if any(map(_HANZI.search, found.values()))), own)
    intervals = (
        Interval(times[one.attrib["TIME_SLOT_REF1"]], times[one.attrib["TIME_SLOT_REF2"]], texts[name])
        for name, one in annotations.items()
        if texts.get(name)
    )
    return Tier(tier.get("PARTICIPANT", "").strip() or tier.attrib["TIER_ID"].strip(), sorted(intervals))


def _dependent_texts(parent: Element, tiers: list[Element]) -> Iterator[dict[str, str]]:
    """For each tier that refers to the parent, its text by the parent's annotation."""
    for tier in tiers:
        if tier.get("PARENT_REF") == parent.attrib["TIER_ID"] and _is_spoken(tier):
            texts: dict[str, list[str]] = {}
            for one in tier.iter("REF_ANNOTATION"):
                texts.setdefault(one.attrib["ANNOTATION_REF"], []).append(_value(one))
            yield {name: " ".join(words).strip() for name, words in texts.items()}


def _value(annotation: Element) -> str:
    return tidy_lines("".join(annotation.itertext()))
