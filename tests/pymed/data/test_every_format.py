"""One frame, with labels, codes for missing and awkward names, gives one analysis in any format."""

import gzip
import re
import struct
import warnings

import numpy as np
import pandas as pd
import pyreadstat
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same

import pymed

ENDINGS = [
    "csv",
    "tsv",
    "txt",
    "gz",
    "xlsx",
    "dta",
    "sav",
    "zsav",
    "xpt",
    "rds",
    "RData",
    "parquet",
]
ROLES = ["a", "m", "y", "age", "region"]
AWKWARD_NAMES = ["âge", "płeć", "年齢", "Q1.a", "x_1", "BMI (kg/m²)", "2nd", "if", "a,b", "NA", "T"]
LABELS = ["Île-de-France", "Łódź", "≤5 km", 'the "old" town', "a, b; c", "東京", "10+", "North"]
# What each format allows in a name. A column keeps its plain name where the awkward one is barred.
NAMES_ALLOWED = {
    "dta": r"(?!if$)[A-Za-z]\w*",
    "sav": r"[^\W\d][\w.]*",
    "zsav": r"[^\W\d][\w.]*",
    "xpt": r"[A-Za-z]\w*",
}


def r_object(value, **attributes):
    """A vector or a list in R's serialization format. A dict is written as tagged pairs."""
    if isinstance(value, dict):
        tagged = (
            struct.pack(">ii", 2 | 1 << 10, 1) + r_string(key) + item for key, item in value.items()
        )
        return b"".join(tagged) + struct.pack(">i", 254)
    if isinstance(value[0], bytes):
        kind, content = 19, b"".join(value)
    elif isinstance(value[0], str):
        kind, content = 16, b"".join(map(r_string, value))
    else:
        kind, content = 14, np.asarray(value, ">f8").tobytes()
    flags = kind | bool(attributes) << 9 | ("class" in attributes) << 8
    return struct.pack(">ii", flags, len(value)) + content + r_object(attributes) * bool(attributes)


def r_string(text):
    return struct.pack(">ii", 9 | 1 << 15, len(text.encode())) + text.encode()


def write_for_r(path, coded, labels, code):
    """As haven's read_sav(user_na = TRUE) and then saveRDS() or save() would."""
    columns = []
    for name, values in coded.items():
        own = {"class": r_object(["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"])}
        own["na_values"] = r_object([code])
        own["labels"] = r_object(list(labels[name]), names=r_object(list(labels[name].values())))
        columns.append(r_object(values.tolist(), **own))
    about = {
        "names": list(coded),
        "class": ["data.frame"],
        "row.names": list(map(str, coded.index)),
    }
    frame = r_object(columns, **{key: r_object(value) for key, value in about.items()})
    start = b"X\n" + struct.pack(">iii", 2, 0x40202, 0x20300)
    content = start + frame if path.suffix == ".rds" else b"RDX2\n" + start + r_object({"d": frame})
    path.write_bytes(gzip.compress(content))


def write(path, coded, labels, code):
    """Save with as much as the format can hold, and return what the user must say in reading."""
    ending = path.suffix[1:]
    if ending in ("rds", "RData"):
        write_for_r(path, coded, labels, code)
        return {}
    if ending in ("sav", "zsav"):
        options = {"missing_ranges": dict.fromkeys(coded, [code]), "compress": ending == "zsav"}
        pyreadstat.write_sav(coded, str(path), variable_value_labels=labels, **options)
        return {}
    if ending == "dta":
        pyreadstat.write_dta(coded, str(path), variable_value_labels=labels)
        return {"na_values": code}
    worded = {name: own for name, own in labels.items() if len(own) > 1}
    plain = coded.assign(**{name: coded[name].map(own) for name, own in worded.items()})
    if ending == "xpt":
        pyreadstat.write_xport(plain, str(path))
    elif ending == "xlsx":
        plain.to_excel(path, index=False)
    elif ending == "parquet":
        plain.astype(dict.fromkeys(worded, "category")).to_parquet(path)
    else:
        dialect = {"tsv": {"sep": "\t", "encoding": "utf-16"}, "txt": {"sep": ";", "decimal": ","}}
        plain.to_csv(path, index=False, **dialect.get(ending, {}))
    return {"na_values": [code, "Refused"]}


def analysis(data, names):
    a, m, y, age, region = (f"`{name}`" for name in names)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        return pymed.mediate(
            data,
            outcome=f"{y} ~ {a} + {m} + {age} + {region}",
            mediator=f"{m} ~ {a} + {age} + {region}",
            exposure=names[0],
            control="Placebo",
            event="Ill",
        )


@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    names=st.permutations(AWKWARD_NAMES),
    regions=st.permutations(LABELS),
    code=st.sampled_from([-99, -9, 999]),
)
def test_one_frame_gives_one_analysis_in_every_format(tmp_path_factory, seed, names, regions, code):
    random, n = np.random.default_rng(seed), 120
    a = random.integers(1, 3, n)
    m = (a + random.normal(size=n)).round(3)
    y = 1 + (m + random.logistic(size=n) < 1.5)
    values = [a, m, y, random.integers(20, 70, n), random.choice([1, 2, 7], n)]
    clean = pd.DataFrame(dict(zip(ROLES, values, strict=True)), dtype=float)
    clean = clean.mask(random.random(clean.shape) < 0.03)
    words = {"a": {1: "Placebo", 2: "Drug"}, "y": {1: "Ill", 2: "Well"}}
    words["region"] = dict(zip([1, 2, 7], regions, strict=False))
    worded = clean.assign(**{role: clean[role].map(own) for role, own in words.items()})
    expected = analysis(worded, ROLES)

    for ending in ENDINGS:
        allowed = NAMES_ALLOWED.get(ending, ".+")
        flags = re.ASCII if ending in ("dta", "xpt") else 0
        own = [
            name if re.fullmatch(allowed, name, flags) else role
            for role, name in zip(ROLES, names, strict=False)
        ]
        labels = {
            name: words.get(role, {}) | {code: "Refused"}
            for role, name in zip(ROLES, own, strict=True)
        }
        path = tmp_path_factory.getbasetemp() / f"frame.{ending}"
        options = write(path, clean.fillna(code).set_axis(own, axis=1), labels, code)
        found = analysis(pymed.read_data(path, **options), own)
        assert (ending, found.rows_used) == (ending, expected.rows_used)
        assert_same(found, expected, rtol=1e-6)
