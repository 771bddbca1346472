"""From the name of an ion to its mass and charge."""

import re
import unicodedata
from typing import Any

import periodictable
from scipy import constants

from trapwidgets.checks import finite, positive

_ELECTRON = constants.m_e / constants.atomic_mass
_CHARGE = r"[\s^]*(?P<charge>\d{0,2}[+-]|\++|-+|[+-]\d)?"  # 2+, ++ or +2
_SPELLINGS = (
    re.compile(r"\^?(?P<number>\d+)[\s-]*(?P<element>[a-z]+)" + _CHARGE),  # 171Yb+, 40Ca2+
    re.compile(r"(?P<element>[a-z]+)(?P<number>)" + _CHARGE),  # Be+
    re.compile(r"(?P<element>[a-z]+)[\s-]*(?P<number>\d+)" + _CHARGE),  # Yb-171, Ca40++
)
_NUMBER = r"[+-]?\d+\.?\d*(?:e[+-]?\d+)?"
_BY_NUMBERS = re.compile(rf"(?P<mass>{_NUMBER}) ?u,? ?(?P<charge>{_NUMBER}) ?e")  # 27.99 u, 1 e

NO_ION = 'no ion is given: name one, as in ion="9Be+"'


def name_of(ion: str | None, mass: float | None, charge: float | None) -> str:
    """One text that stands for all three, such as "9Be+" or "27.99 u, 1.0 e"."""
    if ion is not None and mass is None and charge is None:
        return str(ion)
    return "{!r} u, {!r} e".format(*map(float, mass_and_charge(ion, mass, charge)))


def mass_and_charge(
    ion: str | None, mass: float | None, charge: float | None
) -> tuple[float, float]:
    """The ion's mass in u and its charge in e, from its name or from the numbers."""
    if charge is not None and finite("charge", charge) == 0:
        raise ValueError("charge must not be zero: an rf trap holds only ions")
    if charge is not None and abs(charge) < 1e-6:
        raise ValueError(f"charge is in elementary charges, not coulombs; got {charge:g}")
    if ion is None and mass is None:
        raise ValueError(NO_ION)
    if mass is None:
        if numbers := _BY_NUMBERS.fullmatch(str(ion).strip()):
            return mass_and_charge(None, float(numbers["mass"]), charge or float(numbers["charge"]))
        return _parsed(str(ion), charge)
    if ion is not None:
        raise ValueError("give either an ion or a mass, not both")
    if positive("mass", mass) < 1e-6:
        raise ValueError(f"mass is in atomic mass units, not kilograms; got {mass:g}")
    return float(mass), float(1 if charge is None else charge)


def _parsed(ion: str, charge: float | None) -> tuple[float, float]:
    text = unicodedata.normalize("NFKC", str(ion)).replace("−", "-").strip().lower()
    cause = "write it like '171Yb+', 'Yb-171' or '40Ca2+', or give a mass and a charge"
    if _looks_like_a_molecule(str(ion).strip(), text):
        raise ValueError(f"unknown ion {ion!r}: for a molecule, give a mass and a charge")
    # A name may fit several spellings, such as Be9+. The first that makes sense counts.
    for spelling in _SPELLINGS:
        match = spelling.fullmatch(text)
        element = match and _element(match["element"])
        if match is None or element is None:
            continue

        natural = [number for number in element.isotopes if element[number].abundance]
        implied = natural[0] if len(natural) == 1 else 0
        nucleons = int(match["number"] or implied)
        lacks_neutrons = nucleons == element.number > 1  # Li3+ is a charge state
        if nucleons not in element.isotopes or lacks_neutrons:
            cause = f"name an isotope of {element.name}; the natural ones are {natural}"
            continue

        default = 1 if charge is None else charge
        state = _charge_of(match["charge"]) if match["charge"] else default
        if state == 0 or not -2 <= state <= element.number:  # Be-9 and Be9+ name the isotope
            cause = f"{element.name} has no charge state {state:g}"
            continue
        if charge not in (None, state):
            raise ValueError(f"the ion {ion!r} has a charge of {state}, but charge is {charge:g}")
        return element[nucleons].mass - state * _ELECTRON, float(state)
    raise ValueError(f"unknown ion {ion!r}: {cause}")


def _looks_like_a_molecule(written: str, normalised: str) -> bool:
    """Like "CO+", which is not cobalt: two capitals, and no mass number."""
    has_mass_number = re.search(r"\d\d", normalised)
    return bool(re.fullmatch(r"[A-Z]{2}[\d+^ -]*", written)) and not has_mass_number


def _element(name: str) -> Any:
    """The element with this symbol or name, in lower case; or None."""
    for element in periodictable.elements:
        is_neutron = element.number == 0
        if not is_neutron and name in (element.symbol.lower(), element.name):
            return element
    return None


def _charge_of(written: str) -> int:
    """Of "+", "++", "2+" or "+2", and the same with minus signs."""
    digits = written.strip("+-")
    size = int(digits) if digits else len(written)
    return -size if "-" in written else size
