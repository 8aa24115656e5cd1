"""The names of the elements that laboratories report, so that Cd finds Cadmium."""

import re
from collections.abc import Collection

from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.names import key, split_unit, tidy, words

# In English, Spanish, Portuguese, French and German, without accents. Symbols that more often head
# something else, such as N, S, W and Y, are left out.
_NAMES = {
    "Ag": "silver plata prata argent silber",
    "Al": "aluminium aluminum aluminio",
    "As": "arsenic arsenico arsenio arsen",
    "B": "boron boro bore bor",
    "Ba": "barium bario baryum",
    "Be": "beryllium berilio",
    "Bi": "bismuth bismuto bismut wismut",
    "Ca": "calcium calcio kalzium",
    "Cd": "cadmium cadmio kadmium",
    "Co": "cobalt cobalto kobalt",
    "Cr": "chromium cromo cromio chrome chrom",
    "Cu": "copper cobre cuivre kupfer",
    "Fe": "iron hierro fierro ferro fer eisen",
    "Hg": "mercury mercurio mercure quecksilber",
    "K": "potassium potasio potassio kalium",
    "Li": "lithium litio",
    "Mg": "magnesium magnesio",
    "Mn": "manganese manganeso manganes mangan",
    "Mo": "molybdenum molibdeno molibdenio molybdene molybdan molybdaen",
    "Na": "sodium sodio natrium",
    "Ni": "nickel niquel",
    "P": "phosphorus fosforo phosphore phosphor",
    "Pb": "lead plomo chumbo plomb blei",
    "Sb": "antimony antimonio antimoine antimon",
    "Se": "selenium selenio selen",
    "Sn": "tin estano estanho etain zinn",
    "Sr": "strontium estroncio",
    "Th": "thorium torio",
    "Ti": "titanium titanio titane titan",
    "Tl": "thallium talio",
    "U": "uranium uranio uran",
    "V": "vanadium vanadio",
    "Zn": "zinc cinc zinco zink",
}
_SYMBOLS = {name: symbol for symbol, names in _NAMES.items() for name in names.split()}
_SPECIES = re.compile(r"\b(?:i{2,3}|iv|vi|\d|hexavalent\w*|trivalent\w*|(?:in)?organic|methyl)\b")
_BESIDE = re.compile(
    rf"{_SPECIES.pattern}|tot(?:al)?|gesamt|recoverable|dis(?:s|solved|uelto|solvido|sous)?|geloe?st"
    r"|pp[mb]|[mu]g(?:kg|l)?|kg|l|(?:icp|xrf)\w*"
)


def synonym(name: object, candidates: Collection[str], source: str) -> str | None:
    """Find the candidate that is the same element as `name`. `source` names the table.

    >>> synonym("Plomo", ["Cd", "Pb"], "lab.csv"), synonym("Cobalt", ["CO"], "air.csv")
    ('Pb', None)
    """
    symbol = _symbol_of(split_unit(tidy(str(name)))[0])
    alike = [other for other in candidates if symbol and _symbol_of(str(other)) == symbol]
    if symbol and not alike:
        alike = [other for other in candidates if element_in(str(other)) == symbol]
        # A species, such as chromium (VI), is a rival and never the element itself.
        if len(alike) == 1 and _SPECIES.search(" ".join(words(alike[0]))):
            return None
    if len(alike) > 1:
        raise DataError(f"In {source}, {name} could be any of {some(alike)}. Name one of those.")
    return alike[0] if alike else None


def element_in(name: str) -> str | None:
    """Give the symbol of the element in a name that adds at most its form or its unit.

    >>> element_in("Chromium (total)"), element_in("Cadmium - Cd"), element_in("Cr_LOD")
    ('Cr', 'Cd', None)
    """
    parts = [part for part in re.findall(r"[^\W_]+", name) if not _BESIDE.fullmatch(key(part))]
    symbols = set(map(_symbol_of, parts))
    return symbols.pop() if len(symbols) == 1 else None


def _symbol_of(name: str) -> str | None:
    # Only its case tells Co from CO. TIN is total inorganic nitrogen too.
    if name in _NAMES:
        return name
    return None if name == "TIN" else _SYMBOLS.get(key(name))
