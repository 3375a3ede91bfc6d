"""What a label or a code is likely to mean. These guesses lead to warnings, never to recoding."""

import re

_NO_ANSWER = re.compile(
    r"(\w+ )?(refus(ed|al)|declined)( .*)?|(do not|don't|dont|does not|doesn't) know.*|dk"
    r"|(?!no |not )(\w+ )?missing( (data|values?|answers?|information|by|due|in|or|\W).*)?"
    r"|no (answer|response)|non-?response|not (applicable|asked|answered|stated|ascertained)"
    r"|inapplicable|prefer(s|red)? not to (say|answer)|skipped"
    r"|keine angabe|weiss nicht|verweigert|refus|ne sait pas|no sabe.*|no contesta|não sabe"
    r"|non sa|weet niet|無回答|拒答"
)
_CODE = re.compile(r"-[1-9]|-?(6{2,}|7{2,}|8{2,}|9+[6-9]|9{2,}[0-5]|9{2,}\.9+)|[789]")
_NUMBERING = re.compile(r"^[\[(]?-?\d+[\]).:= -]+(?=\D)| \(-?\d+(\.0)?\)$")

_YES = r"yes|y|true|ja|oui|s[iíì]|sim|tak|ano|kyllä|evet|да|はい|是|有|あり|예"
_NO = r"no|n|false|nein|nee|nej|nei|non|não|nie|ne|ei|hayır|нет|いいえ|否|無|无|なし|아니오"
_PRESENT = re.compile(
    rf"({_YES})([,:( ].*)?|present|positive|cases?|dead|died|deceased|death|event|ever|any"
    r"|exposed|treated|treatment|intervention|drug|active"
)
_ABSENT = re.compile(
    rf"({_NO})([,:( ].*)?|absent|negative|controls?|alive|survived|censored|never|none"
    r"|unexposed|untreated|placebo|usual care|healthy"
)
_NEGATED = re.compile(r"(?:(?:no|not|non|never|without)[- _]|non|un)(.+)")


def _wording(label: object) -> str:
    return _NUMBERING.sub("", str(label).casefold().replace("’", "'")).strip(" .")


def means_no_answer(label: object) -> bool:
    """Whether a label says that the value is missing, as "Refused" does."""
    return bool(_NO_ANSWER.fullmatch(_wording(label)))


def is_usual_code(value: float) -> bool:
    """Whether surveys often write a missing value as this number, such as -1, 98 or 999.9."""
    # Seven digits are all that Stata's usual type keeps of 999.9.
    return bool(_CODE.fullmatch(f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"))


def is_yes_then_no(first: object, second: object) -> bool:
    """Whether the first label says that something is there, and the second that it is not."""
    first, second = _wording(first), _wording(second)
    negated = _NEGATED.fullmatch(second)
    if negated and negated[1] in first:
        return not _ABSENT.fullmatch(first)
    return bool(_PRESENT.fullmatch(first) and _ABSENT.fullmatch(second))
