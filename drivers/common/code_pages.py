"""Which legacy code page a text is in: the one under which its words are likeliest.

A site file may hold one or two words outside ASCII. General detectors need more, and take a short Russian name for
Korean. The model here is ours. Its costs are negative natural logarithms of rough probabilities.
"""

from __future__ import annotations

import math
import re
import unicodedata
from itertools import islice

_MOST_WORDS = 200
_RUSSIAN = "оеаинтсрвлкмдпуяызьбгчйхжшюцщэфъё"
_WESTERN = ("éèàçêôâîûùëïüœ", "äüöß", "óíáéñúü", "ãçéáíóõêâúôà", "àèùòìé", "åøæé", "äåöé")
_CENTRAL = ("łęążóśćńź", "íáěýřžčéšůúňťďľôä", "éáőöóíüúű", "ăîşţâ", "čšžćđ")
# Each page with what it costs for being rarer than Windows' Western one, and with the letters outside ASCII of the
# languages that are written in it, the commonest first.
_LATIN_PAGES = {
    "cp1252": (0.0, _WESTERN),
    "cp1250": (2.0, _CENTRAL),
    "cp1254": (2.5, ("ıüşçğöİâ",)),
    "cp1257": (3.0, ("ėšųįžąūčę", "āīēšūņļžķčģ", "äõüö")),
    "mac_roman": (2.5, _WESTERN),
    "cp850": (2.0, _WESTERN),
}
_OTHER_ALPHABETS = {
    "cp1251": (0.0, (_RUSSIAN, "оаніивтерсклудмпязьбгчхцїйжшюєщфґ", "аиоенрстјвудклмпзгбчшцћњжљхђфџ")),
    "cp866": (3.0, (_RUSSIAN,)),
    "koi8_r": (3.0, (_RUSSIAN,)),
    "cp1253": (2.0, ("αοιετνρσκμπυηλςάίόέγδωήύχθφώβξζψϊΐϋ",)),
    "cp1255": (3.0, ("יוהלארתמבשנעדקחפכםסגטצןזךףץ",)),
    "cp1256": (3.0, ("اليمونرتبةعدسفهكقأحجشطصىخإزضثذغئءظآؤ",)),
}
# Pages of two bytes a character, with the ranges that hold their everyday characters, and how many of those are in use.
_IDEOGRAPHIC_PAGES = {
    "cp949": ((0xB0A1, 0xC8FE, 1500),),
    "gbk": ((0xB0A1, 0xD7F9, 2500),),
    "cp932": ((0x8140, 0x8396, 200), (0x889F, 0x9872, 2500)),
    "cp950": ((0xA440, 0xC67E, 3500),),
}
_TENSE_INITIALS = "\u1101\u1104\u1108\u110a\u110d"  # kk, tt, pp, ss and jj
_USUAL_FINALS = {"", *"\u11a8\u11ab\u11af\u11b7\u11b8\u11bc"}  # none, k, n, l, m, p and ng
_IDEOGRAPHIC_COST = 2.0
_SIGNS = "°µ²³±–—‘’“”„«»€£§№×·…‰º\xa0"
_SIGNS_IN_WORDS = "°µ²³’‘“”„«»–—º\xa0"
_SIGN_COST = 4.0
_MISSPELT = re.compile(r"ñ(?![aeiouáéíóú])|ì\w|ò\w{4}")  # in any Western language
_ACCENTED_LETTERS = 15  # for each Latin language alike, or those with the fewest would be favoured
_ACCENT_COST = 1.0  # of each accented letter, and twice more after another
_UNLIKELY_COST = 6.0  # of a capital within a word, two scripts in one word, or a sign against a letter
_FOREIGN_COST = 12.0  # of a character that the language does not use


def likeliest_code_page(content: bytes) -> str:
    """The name of its codec. Of pages that give the same words, it is the commoner."""
    found = re.finditer(rb"[@-~\x80-\xff]+", content[: 1 << 20])
    words = list(islice(dict.fromkeys(word[0][:64] for word in found if not word[0].isascii()), _MOST_WORDS))
    costs = {}
    for page, (rarity, languages) in (_LATIN_PAGES | _OTHER_ALPHABETS).items():
        texts = [word.decode(page, errors="replace") for word in words]
        latin = page in _LATIN_PAGES
        costs[page] = rarity + min(sum(_spelt_cost(text, letters, latin) for text in texts) for letters in languages)
    for page in _IDEOGRAPHIC_PAGES:
        costs[page] = _IDEOGRAPHIC_COST + sum(_ideographic_cost(word, page) for word in words)
    return min(costs, key=costs.__getitem__)


def _spelt_cost(word: str, letters: str, latin: bool) -> float:
    cost = _UNLIKELY_COST * len(_MISSPELT.findall(word))
    word = re.sub("(?<=m)[²³]", "", word)
    for before, character, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if before.islower() and character.isupper() and not (before + character).isascii() and before not in _SIGNS:
            cost += _UNLIKELY_COST
        if character.isascii():
            continue
        beside = [other for other in (before, after) if other.isalpha()]
        if character in _SIGNS:
            cost += _SIGN_COST + _UNLIKELY_COST * (len(beside) > (character in _SIGNS_IN_WORDS))
        elif (rank := letters.find(character if character in letters else character.lower())) < 0:
            cost += _FOREIGN_COST
        else:
            # Letters' frequencies fall about evenly with their rank. A capital is rare, but for a word of capitals.
            spread = _ACCENTED_LETTERS if latin else len(letters)
            cost += math.log(spread / 3.3) + 3 * rank / spread + (character.isupper() > before.isupper())
            if latin:
                cost += _ACCENT_COST * (1 + 2 * (before.isalpha() and not before.isascii()))
            else:
                cost += _UNLIKELY_COST * any(other.isascii() for other in beside) + _ACCENT_COST * 3 * (not beside)
    return cost


def _is_rare_hangul(character: str) -> bool:
    """Chinese read as Korean is full of syllables that start with a tense consonant, or end in an unusual one."""
    letters = unicodedata.normalize("NFD", character)
    return "가" <= character <= "힣" and (letters[0] in _TENSE_INITIALS or letters[2:] not in _USUAL_FINALS)


def _ideographic_cost(word: bytes, page: str) -> float:
    text, cost = word.decode(page, errors="replace"), 0.0
    for character in text:
        if character.isascii():
            cost += character.isalpha()
            continue
        pair = character.encode(page, errors="replace")
        code = int.from_bytes(pair) if pair[-1] >= 0xA1 or page in ("cp932", "cp950") else 0
        counts = [count for first, last, count in _IDEOGRAPHIC_PAGES[page] if first <= code <= last]
        if counts:
            cost += math.log(counts[0]) + _UNLIKELY_COST * _is_rare_hangul(character)
        else:
            sign = len(pair) == 2 and unicodedata.category(character)[0] in "PZ"
            cost += 2 * (_SIGN_COST + 1 if sign else _FOREIGN_COST)
    return cost
