"""Text in a code page is read right, or the error asks for the encoding."""

import pandas as pd
import pyreadstat
import pytest

import pymed

CLEAR = [
    ("cp1252", "région Genève"),
    ("cp1252", "Østfold Tromsø Málaga Köln"),
    ("cp1252", "£20k–£30k kg/m² µg Don’t"),
    ("cp1250", "płeć kobieta mężczyzna"),
    ("cp1251", "город Москва Новосибирск"),
    ("cp1253", "φύλο άνδρας γυναίκα"),
    ("cp932", "喫煙 有 無"),
    ("gbk", "性别 男性 女性 吸烟 从不"),
    ("cp949", "성별 남자 여자 흡연 서울특별시 부산광역시 경기도"),
    ("mac_roman", "région Genève Orléans Besançon"),
]
UNCLEAR = [("cp1251", "да нет"), ("cp949", "성별 남 여"), ("cp1254", "yaş kadın")]


def saved(path, encoding, text):
    """The first word names a column that holds the others."""
    name, *words = text.split()
    path.write_bytes("\n".join([f"{name},n", *(f"{word},1" for word in words)]).encode(encoding))
    return {name: words, "n": [1] * len(words)}


@pytest.mark.parametrize(("encoding", "text"), CLEAR)
def test_a_code_page_that_the_words_show(tmp_path, encoding, text):
    expected = saved(tmp_path / "a.csv", encoding, text)
    with pytest.warns(pymed.PymedWarning, match="is not UTF-8"):
        assert pymed.read_data(tmp_path / "a.csv").to_dict("list") == expected


@pytest.mark.parametrize(("encoding", "text"), UNCLEAR)
def test_too_few_words_to_tell(tmp_path, encoding, text):
    expected = saved(tmp_path / "a.csv", encoding, text)
    with pytest.raises(pymed.DataError, match=f"as '{encoding}' it has '{text[:2]}.*encoding="):
        pymed.read_data(tmp_path / "a.csv")
    assert pymed.read_data(tmp_path / "a.csv", encoding=encoding).to_dict("list") == expected


@pytest.mark.parametrize(
    ("ending", "options"),
    [("dta", {"version": 13}), ("dta", {"version": 12}), ("xpt", {}), ("sav", {})],
)
@pytest.mark.parametrize(("encoding", "text"), [CLEAR[0], CLEAR[3], CLEAR[4], CLEAR[6]])
def test_a_code_page_in_a_file_of_stata_sas_or_spss(tmp_path, ending, options, encoding, text):
    # The library writes only UTF-8, so the words replace as many letters afterwards.
    path, words = tmp_path / f"a.{ending}", text.split()
    stand_ins = [chr(ord("Q") + k) * len(word.encode(encoding)) for k, word in enumerate(words)]
    stand_ins = [f"{letters}zz" for letters in stand_ins]
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(pd.DataFrame({"word": stand_ins}), str(path), **options)
    content = path.read_bytes()
    for letters, word in zip(stand_ins, words, strict=True):
        content = content.replace(letters.encode(), f"{word} 1".encode(encoding))
    path.write_bytes(content)
    expected = [f"{word} 1" for word in words]
    with pytest.warns(pymed.PymedWarning, match="is not UTF-8"):
        assert pymed.read_data(path)["word"].tolist() == expected
    assert pymed.read_data(path, encoding=encoding)["word"].tolist() == expected
