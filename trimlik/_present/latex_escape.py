"""Arbitrary text as LaTeX that needs no package."""

import re
import unicodedata

from .labels import label_text


def _commands(characters: str, names: str) -> dict[str, str]:
    return dict(zip(characters, names.split(), strict=True))


_GREEK = _commands(
    "αβγδεϵζηθϑικλμµνξοπϖρϱςστυφϕχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ",
    r"""\alpha \beta \gamma \delta \varepsilon \epsilon \zeta \eta \theta \vartheta \iota \kappa
    \lambda \mu \mu \nu \xi o \pi \varpi \rho \varrho \varsigma \sigma \tau \upsilon \varphi \phi
    \chi \psi \omega \mathrm{A} \mathrm{B} \Gamma \Delta \mathrm{E} \mathrm{Z} \mathrm{H} \Theta
    \mathrm{I} \mathrm{K} \Lambda \mathrm{M} \mathrm{N} \Xi \mathrm{O} \Pi \mathrm{P} \Sigma
    \mathrm{T} \Upsilon \Phi \mathrm{X} \Psi \Omega""",
)
_SYMBOLS = _commands(
    "−≤≥≠≈∼≡±∓×÷·∞√∑∏∫∂∆∈∝→←↔⇒′°ℓ‖⊤",
    r"""- \leq \geq \neq \approx \sim \equiv \pm \mp \times \div \cdot \infty \surd \Sigma \Pi
    \int \partial \Delta \in \propto \rightarrow \leftarrow \leftrightarrow \Rightarrow {}'
    {}^\circ \ell \| \top""",
)
_TEXT = (
    {character: "\\" + character for character in "&%$#_{}"}
    # After the end of a row, a bare bracket or star would be read as an option of \\.
    | {character: f"{{{character}}}" for character in "[]*"}
    | _commands(
        '\\^~<>|`"–—…‘’“”',
        r"""\textbackslash{} \textasciicircum{} \textasciitilde{} \textless{} \textgreater{}
        \textbar{} \textasciigrave{} \texttt{"} {--} {---} \ldots{} {`} {'} {``} {''}""",
    )
    | {character: f"${{{command}}}$" for character, command in (_GREEK | _SYMBOLS).items()}
    | {
        character: rf"{{\fontencoding{{T1}}\selectfont{command}}}"
        for character, command in _commands(
            "ðÐþÞđĐŋŊ«»‹›„‚",
            r"""\dh \DH \th \TH \dj \DJ \ng \NG \guillemotleft \guillemotright \guilsinglleft
            \guilsinglright \quotedblbase \quotesinglbase""",
        ).items()
    }
)
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c"
_MATH_ACCENTS = _commands(_MARKS, r"\grave \acute \hat \tilde \bar \breve \dot \ddot \check")
_TEXT_ACCENTS = _commands(
    _MARKS + "\u030a\u030b\u0323\u0326\u0327\u0328\u0331",
    r"\` \' \^ \~ \= \u \. \" \v \r \H \d \textcommabelow \c \k \b",
)
_CHARACTER_WITH_MARKS = re.compile(".[\u0300-\u036f]*")


def escape(label: object) -> str:
    """Make a label print as itself.

    Scripts other than Latin and Greek pass through, for xelatex or lualatex to set.
    """
    text = _CHARACTER_WITH_MARKS.sub(lambda match: _character(match[0]), label_text(label))
    return re.sub(r"([-',])(?=\1)", r"\1{}", text)  # No ligatures: -- is not a dash.


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isascii():
        return character
    if unicodedata.category(character[0]) == "Cf":
        return ""
    kind = unicodedata.decomposition(character[0]).partition(" ")[0]
    if kind in ("<super>", "<sub>"):
        plain = escape(unicodedata.normalize("NFKC", character))
        return rf"\text{kind[1:-1]}script{{{plain}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base in _GREEK:
        formula = _GREEK[base]
        for mark in filter(_MATH_ACCENTS.__contains__, marks):
            formula = f"{_MATH_ACCENTS[mark]}{{{formula}}}"
        return f"${formula}$"
    if not base.isascii():
        return character
    text = _TEXT.get(base, base)
    for mark in filter(_TEXT_ACCENTS.__contains__, marks):
        text = f"{_TEXT_ACCENTS[mark]}{{{text}}}"
    # The default font encoding has no ogonek.
    return rf"{{\fontencoding{{T1}}\selectfont{text}}}" if "\u0328" in marks else text
