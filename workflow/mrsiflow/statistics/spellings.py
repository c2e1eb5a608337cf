"""The different ways in which people write one level of a covariate."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

ALWAYS_CATEGORICAL = ("group", "session", "acq")

_SYNONYMS = {"yes": "y", "true": "y", "no": "n", "false": "n"}
_SEXES = {"male": "m", "man": "m", "female": "f", "woman": "f"}
# Here capitals tell alleles apart.
_GENOTYPE = re.compile(r"geno|allele|snp|^rs\d")


def meaning(text: str, column: str) -> str:
    """Return what all spellings of a level have in common, such as `V01` and `v 1`."""
    text = unicodedata.normalize("NFKC", text)
    if _GENOTYPE.search(column):
        return text
    text = re.sub(
        r"(?<=\w)[\s_-]+(?=[^\W\d])|(?<=[^\W\d])[\s_-]+(?=\w)", "", text.casefold().rstrip(".")
    )
    text = re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$", "", text)
    return (_SEXES if column in ("sex", "gender") else _SYNONYMS).get(text, text)


def usual_spellings(values: Iterable[str], column: str) -> dict[str, str]:
    """Return for each value the commonest spelling of its level, the first of equally common."""
    counts, usual = Counter(values), dict[str, str]()
    for value, _ in counts.most_common():
        usual.setdefault(meaning(value, column), value)
    return {value: usual[meaning(value, column)] for value in counts}
