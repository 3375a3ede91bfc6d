"""Whether some words, as one code page reads them, could be words of a language that uses it."""

import re
from collections.abc import Sequence

_CYRILLIC = "абвгдеёжзийклмнопрстуфхцчшщъыьэюя"
# The letters outside ASCII of each language, by the code page that it is saved in.
_ALPHABETS = {
    "cp1252": (
        *("àâçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüºª", "áâãàçéêíóôõúüºª", "àèéìòùóí", "àçèéíïòóúü"),
        *("æøåéóòôèü", "åäöéü", "éèëïöüáóí", "áðéíóúýþæöø"),
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıİöşüâîû",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "cp1251": (_CYRILLIC + "ґєіїў", _CYRILLIC + "ђјљњћџѓѕќ"),
    "koi8_r": (_CYRILLIC,),
    "cp866": (_CYRILLIC,),
    "cp1253": ("αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐΰ",),
    "cp1255": ("אבגדהוזחטיךכלםמןנסעףפץצקרשת" + "".join(map(chr, range(0x05B0, 0x05C3))),),
    "cp1256": ("ءآأؤإئابةتثجحخدذرزسشصضطظعغفقكلمنهوىيپچژگک،؛؟ـًٌٍَُِّْ",),
    "cp874": ("".join(map(chr, range(0x0E01, 0x0E4F))),),
}
_ALPHABETS["mac_roman"] = _ALPHABETS["cp850"] = _ALPHABETS["cp1252"][:-1]
LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
# The national standards list their everyday characters first, after the punctuation and kana.
_EVERYDAY = {
    "cp932": (range(0x8140, 0x8397), range(0x889F, 0x9873)),
    "euc_jp": (range(0xA1A1, 0xA5F7), range(0xB0A1, 0xCFD4)),
    "gb18030": (range(0xA1A1, 0xA3FF), range(0xB0A1, 0xD7FA)),
    "cp950": (range(0xA140, 0xA344), range(0xA440, 0xC67F)),
    "cp949": (range(0xA1A1, 0xA3FF), range(0xB0A1, 0xC8FF)),
}
CODE_PAGES = (*_ALPHABETS, *_EVERYDAY)

_LETTER = r"[^\W\d_²³¹¼½¾]"
# Signs, each where it is usual. Misread letters become signs in the middle of a word.
_SIGNS = re.compile(
    rf"[’´–—…\u00a0\u00ad·°²]|(?<=[!-~])[™®×]|(?<=[m\d])³|(?<!{_LETTER})[€§±©•×÷¼½¾‰µ№‘“„«]"
    rf"|[“”»€](?!{_LETTER})|(?<!{_LETTER})[£¥](?!{_LETTER})|^[¿¡](?=[A-ZÁÉÍÓÚ])"
)
# What other alphabets look like in the Western code page, and Western words do not.
_NOT_WESTERN = re.compile(
    "|".join(
        (
            r"[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$",
            r"[czwjk]i?ê[^tmnl]|i[êæ]$|[ao]æ|ñ(?![aeiouáéíóú])|œ[^uei]",  # Polish
            r"ì.|ù.|è[aiíoukeé]|^è[nlt]|èn[aiouý]|ø[íá]|[a-z]øe[^r]",  # Czech and Croatian
            r"õ(?!e)|û$|ã(?![eos]|$)|[a-z]º[a-z]|^[ºª][a-z]",  # Hungarian and Romanian
            r"^ð|[aeiou]þ$|ý(?![ajrst])|ý.*ý",  # Turkish
            r"ç[^aouãõáéóú]|[âî](?![tnlcmgpb])|(?<![aeiou])[ïë]",  # Latvian and Lithuanian
        )
    )
)
_NOT_CYRILLIC = re.compile(
    "^[ъыь]|[^аеёиоуыэюяієїъьр]{5}|[^аеёиоуыэюяієї]й|^[^аеёиоуыэюяієїър]{3,}$"
)
_UNLIKELY = {
    "cp1252": _NOT_WESTERN,
    **dict.fromkeys(("cp1251", "koi8_r", "cp866"), _NOT_CYRILLIC),
    "cp1253": re.compile("ς.|.σ$|[άέήίόύώ].*[άέήίόύώ]|^[^άέήίόύώ]{5,}$"),
    "cp1255": re.compile("[ךםןףץ][א-ת]|.[כמנצ]$"),
    "cp874": re.compile("^[ะ-ฺๅ-๎]|[เ-ไ]($|[^ก-ฮ])|^[ก-ฮ]+$"),
}


def share_of_likely_words(words: Sequence[bytes], code_page: str, mixed: bool = False) -> float:
    """It is zero if the code page cannot read them. If `mixed`, their languages may differ."""
    try:
        texts = [word.decode(code_page) for word in words]
    except UnicodeError:
        return 0.0
    if code_page in _EVERYDAY:
        return sum(_is_everyday(text, code_page) for text in texts) / len(texts)
    fits = [_languages_that_fit(text, code_page) for text in texts]
    likely = sum(map(any, fits)) if mixed else max(map(sum, zip(*fits, strict=True)))
    return likely / len(texts)


def _languages_that_fit(text: str, code_page: str) -> list[bool]:
    words = re.findall(r"[A-Za-z\x80-\uffff]+", _SIGNS.sub(" ", text))
    return [
        all(_is_word(word, alphabet, code_page) for word in words)
        for alphabet in _ALPHABETS[code_page]
    ]


def _is_word(word: str, alphabet: str, code_page: str) -> bool:
    if word.isascii():
        return True
    if code_page == "koi8_r" and word.isupper():
        # Small letters of the other code pages are its capitals.
        return False
    letters = alphabet + alphabet.upper()
    if code_page in LATIN:
        is_spelled = all(letter.isascii() or letter in letters for letter in word)
    else:
        is_spelled = all(letter in letters for letter in word)
    is_misread = any(
        before.islower() and after.isupper() and not (before + after).isascii() and before != "ß"
        for before, after in zip(word, word[1:], strict=False)
    )
    unlikely = _UNLIKELY.get(code_page)
    return is_spelled and not is_misread and not (unlikely and unlikely.search(word.lower()))


def _is_everyday(text: str, code_page: str) -> bool:
    # An accent and the letter after it can pass for one such character, inside a Latin word.
    if re.search(r"[a-z][^\x00-\x7f]($|[\x00-\x7f])|^[^\x00-\x7f][a-z]", text):
        return False
    codes = [int.from_bytes(c.encode(code_page, "replace")) for c in text if not c.isascii()]
    is_rare = code_page in ("gb18030", "cp949") and any(code & 0xFF < 0xA1 for code in codes)
    return not is_rare and all(any(code in part for part in _EVERYDAY[code_page]) for code in codes)
