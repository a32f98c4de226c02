"""Write a label so that pdflatex, with no package loaded, prints what the figure shows."""

import re
import unicodedata

from paim_torch.support.errors import warn

_TEXT = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # TeX would curl these. Its typewriter font has the straight ones.
    '"': r"{\usefont{OT1}{cmtt}{m}{n}\char34}",
    "'": r"{\usefont{OT1}{cmtt}{m}{n}\char13}",
    "`": r"{\usefont{OT1}{cmtt}{m}{n}\char18}",
}
# pdflatex knows these as they are, in every font encoding.
_KNOWN = "ßæÆøØœŒłŁ¡¿§¶†‡…–—‘’“”"  # noqa: RUF001
_MATHS = {
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "≡": r"\equiv", "≪": r"\ll"},
    **{"≫": r"\gg", "±": r"\pm", "∓": r"\mp", "·": r"\cdot", "⋅": r"\cdot", "÷": r"\div"},
    **{"∞": r"\infty", "√": r"\surd", "°": r"^\circ", "→": r"\rightarrow", "←": r"\leftarrow"},
    **{"↑": r"\uparrow", "↓": r"\downarrow", "↔": r"\leftrightarrow", "⇒": r"\Rightarrow"},
    **{"∈": r"\in", "∝": r"\propto", "∂": r"\partial", "∇": r"\nabla", "∑": r"\sum", "∫": r"\int"},
    **{"‖": r"\|", "∥": r"\parallel", "⊥": r"\perp", "∠": r"\angle", "•": r"\bullet"},
    **{"ε": r"\varepsilon", "φ": r"\varphi", "ς": r"\varsigma", "ϕ": r"\phi", "ϵ": r"\epsilon"},
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "\N{TILDE OPERATOR}": r"\sim",
    "\N{PRIME}": r"^\prime",
    "\N{INCREMENT}": r"\Delta",
    "\N{SCRIPT SMALL L}": r"\ell",
    "\N{FRACTION SLASH}": "/",
}
# TeX has no commands for the Greek letters that look like Latin ones.
_LIKE_LATIN = {
    **{"Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I"},
    **{"Kappa": "K", "Mu": "M", "Nu": "N", "Omicron": "O", "Rho": "P", "Tau": "T", "Chi": "X"},
    "omicron": "o",
}
_ACCENTS = {
    **{0x300: "`", 0x301: "'", 0x302: "^", 0x303: "~", 0x304: "=", 0x306: "u", 0x307: "."},
    **{0x308: '"', 0x30A: "r", 0x30B: "H", 0x30C: "v", 0x323: "d", 0x327: "c"},
}
_BETWEEN_DOLLARS = r"((?<!\\)\$[^$]+\$)"
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
# matplotlib draws these in maths. LaTeX has the first only with amsmath, and the rest not at all.
_STAND_INS = {
    "text": r"\providecommand{\text}[1]{{\mathchoice{\mbox{#1}}{\mbox{#1}}"
    r"{\mbox{\scriptsize #1}}{\mbox{\tiny #1}}}}",
    "mathdefault": r"\providecommand{\mathdefault}{\mathrm}",
    "mathregular": r"\providecommand{\mathregular}{\mathrm}",
    "mathbfit": r"\providecommand{\mathbfit}[1]{\mbox{\boldmath$#1$}}",
    "degree": r"\providecommand{\degree}{^\circ}",
}
# The usual commands of LaTeX itself, beside Greek and those above. Any other may need a package.
_PLAIN_MATHS = """
    Im Pr Re approx arg ast bar bf cal cap cdots cos cup dagger ddot det dot dots ensuremath exp
    forall frac ge hat in inf it langle lceil ldots le left lfloor lg lim ln log mathbf mathcal
    mathit mathrm mathsf mathtt max mbox mid min ne odot oplus otimes overline pgfmathprintnumber
    prod qquad quad rangle rceil rfloor right rm simeq sin sqrt star subset sup tan textbf textit
    textrm tick tilde to top underline varrho vartheta vec vert Vert widehat widetilde
"""


def latex(text: str, math: bool = False) -> str:
    """Escape `text`. With `math`, what stands between dollar signs stays maths.

    >>> print(latex("50 Ω, a--b"))
    50 \\ensuremath{\\Omega}, a-{}-b
    """
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    pieces = re.split(_BETWEEN_DOLLARS, text) if math else [text]
    for index, piece in enumerate(pieces):
        if index % 2:
            piece = re.sub(r"(?<!\\)([%#&])", r"\\\1", piece)
            pieces[index] = "".join(c if c.isascii() else _beyond_ascii(c) for c in piece)
        else:
            escaped = "".join(map(_character, piece.replace(r"\$", "$") if math else piece))
            pieces[index] = re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # pairs would join as one
    return "".join(pieces)


def preamble(tex: str) -> list[str]:
    """Return the lines that the maths in `tex` needs before it, and warn of any package."""
    commands = _commands("".join(re.findall(_BETWEEN_DOLLARS, tex.replace(r"\$", ""))))
    greek = "".join(filter(None, (_greek(chr(code)) for code in range(0x391, 0x3CA))))
    known = {*_PLAIN_MATHS.split(), *_STAND_INS, *_commands(greek + "".join(_MATHS.values()))}
    lines = [line for command, line in _STAND_INS.items() if command in commands]
    if others := sorted(commands - known):
        packages = "amsmath,amssymb" + (",mathrsfs" if "mathscr" in others else "")
        listed = ", ".join(f"\\{command}" for command in others)
        warn(
            f"a label uses {listed}, which LaTeX may lack without a package. Add "
            f"\\usepackage{{{packages}}} to the document that includes the .tex figure"
        )
        lines.insert(0, rf"% For its labels, add \usepackage{{{packages}}} to the document.")
    return lines


def _commands(tex: str) -> set[str]:
    return set(re.findall(r"\\([A-Za-z]+)", tex))


def _character(character: str) -> str:
    if character.isascii() and character.isprintable():
        return _TEXT.get(character, character)
    return _beyond_ascii(character)


def _beyond_ascii(character: str) -> str:
    """Return commands that work both in text and in maths."""
    if (command := _MATHS.get(character) or _greek(character)) is not None:
        return rf"\ensuremath{{{command}}}"
    if character in _KNOWN:
        return rf"\mbox{{{character}}}"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if marks and letter.isascii() and all(ord(mark) in _ACCENTS for mark in marks):
        for mark in marks:
            letter = rf"\{_ACCENTS[ord(mark)]}{{{letter}}}"
        return rf"\mbox{{{letter}}}"
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
        written = "".join(map(_character, plain))
        return rf"\ensuremath{{{{}}{script}{{{written}}}}}" if script else written
    code = f"U+{ord(character):04X}"
    warn(f"pdflatex has no {character}, and prints [{code}]; LuaLaTeX and XeLaTeX may have it")
    shown = character if character.isprintable() else ""
    return rf"\mbox{{\ifdefined\Umathchar {shown}\else[{code}]\fi}}"


def _greek(character: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if match is None or ord(character) > ord("ω"):
        return None
    name = match[2].replace("LAMDA", "LAMBDA")
    name = name.lower() if match[1] == "SMALL" else name.capitalize()
    return rf"\mathrm{{{_LIKE_LATIN[name]}}}" if name in _LIKE_LATIN else f"\\{name}"
