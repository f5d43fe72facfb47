"""Yosys's Verilog made fit to read: plain identifiers, intermediates named for their use, and short memory contents.

It changes no logic. All that depends on how Yosys spells its text is in the patterns here, and a test tries each.
"""

import re

_MODULE = re.compile(r"^module (\\\S+ |\w+)(\(.*?)^endmodule\n", re.MULTILINE | re.DOTALL)
_NAME = r"\\\S+ |\b[A-Za-z_][\w$]*"
# Yosys escapes most names, and numbers the read registers of memories.
_OBSCURE = re.compile(r"\\\S+ |\b_\d+_\b")
_INTERMEDIATE = re.compile(r"\\(?:\$\d+|procmux\S+) |\b_\d+_\b")
_ASSIGNMENT = re.compile(rf" *(?:assign )?(?:\{{ )?({_NAME})(?:\[[^=]*\])? (<?=) (.*)")
_CONNECTION = re.compile(rf"^( +)\.({_NAME})\(", re.MULTILINE)
_INSTANCE = re.compile(r"^  (\\\S+ ) (\\\S+ |\w+) \(\n(.*?)^  \);\n", re.MULTILINE | re.DOTALL)
_CONTENTS = re.compile(r"^  initial begin\n((?:    \S+ ?\[\d+\] = \S+;\n)+)  end\n", re.MULTILINE)
# A register's declaration has its initial value too, and a field of no bits is declared but never used.
_NEEDLESS = re.compile(r"^ *(\(\* init = .*\*\)|wire \[-1:0\] .*)\n", re.MULTILINE)
# Each multiplexer has wires of its own for its condition and its result, which are copies of others.
_CONDITION = re.compile(rf"^  assign (?P<copy>\\procmux\S+_CMP ) = (?P<kept>(?:{_NAME})(?:\[\d+\])?);\n", re.MULTILINE)
_RESULT = re.compile(rf"^  assign (?P<kept>{_NAME}) = (?P<copy>\\procmux\S+_Y );\n", re.MULTILINE)
_MULTIPLEXER_WIRE = re.compile(r"^  wire (?:\[\d+:0\] )?(\\procmux\S+ );\n|(\\procmux\S+ )", re.MULTILINE)
# Yosys takes the square of an initial block's length to read it, and Quartus allows a loop 5,000 turns.
_WORDS_TO_A_BLOCK = 1024


def tidied(verilog: str, top: str) -> str:
    """The modules of a `Design`'s text, the first renamed to `top` and the others to `top_<instance path>`."""
    bodies = {name: _without_copies(body) for name, body in _MODULE.findall(_NEEDLESS.sub("", verilog))}
    first = next(iter(bodies))
    taken: set[str] = set()
    modules = {name: _unused(top + _plain(name)[len(first) :], taken) for name in bodies}
    signals = {name: _signal_names(body) for name, body in bodies.items()}

    def instance(found: re.Match[str]) -> str:
        ports = signals[found[1]]
        connections = _CONNECTION.sub(lambda port: f"{port[1]}.{ports.get(port[2], port[2])}(", found[3])
        return f"  {modules[found[1]]} {found[2]} (\n{connections}  );\n"

    def module(name: str) -> str:
        body = _OBSCURE.sub(lambda found: signals[name][found[0]], _INSTANCE.sub(instance, bodies[name]))
        return f"module {modules[name]}{_CONTENTS.sub(_memory_contents, body)}endmodule\n"

    return "\n".join(map(module, bodies))


def _without_copies(body: str) -> str:
    kept: dict[str, str] = {}

    def note(found: re.Match[str]) -> str:
        return "" if kept.setdefault(found["copy"], found["kept"]) == found["kept"] else found[0]

    body = _RESULT.sub(note, _CONDITION.sub(note, body))
    return _MULTIPLEXER_WIRE.sub(lambda found: "" if found[1] in kept else kept.get(found[2], found[0]), body)


def _signal_names(body: str) -> dict[str, str]:
    """A plain name for each obscure one. An intermediate is called after the signal that it leads to."""
    leads_to: dict[str, tuple[str, str]] = {}
    target = "condition"
    for line in body.splitlines():
        role, read = "t", line
        if assignment := _ASSIGNMENT.match(line):
            target, read = assignment[1], assignment[3]
            role = "next" if assignment[2] == "<=" else role
        elif connection := _CONNECTION.match(line):
            target = connection[2]
        elif not line.lstrip().startswith("if "):
            continue
        for name in _INTERMEDIATE.findall(read):
            if name != target:
                leads_to.setdefault(name, (target, role))

    read_from = {word: _plain(memory) for word, memory in re.findall(rf"(_\d+_) <= ({_NAME})\[", body)}
    taken = set(re.findall(r"[A-Za-z_][\w$]*", _OBSCURE.sub(" ", body)))
    names = {}
    for name in dict.fromkeys(_OBSCURE.findall(body)):
        owner, seen = name, set()
        while owner in leads_to and owner not in seen:
            seen.add(owner)
            owner = leads_to[owner][0]
        if name in read_from:
            wanted = f"{read_from[name]}_word"
        elif _INTERMEDIATE.fullmatch(owner):
            wanted = "unnamed"
        elif owner != name:
            wanted = f"{_plain(owner)}_{leads_to[name][1]}"
        else:  # a name that was escaped and looks plain is a keyword
            wanted = _plain(name) + "_" * (_plain(name) == name[1:-1])
        names[name] = _unused(wanted if wanted[0].isalpha() else f"n{wanted}", taken)
    return names


def _plain(name: str) -> str:
    return re.sub(r"\W", "_", name.removeprefix("\\").strip())


def _unused(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        name = f"{wanted}{(number := number + 1)}"
    taken.add(name)
    return name


def _memory_contents(found: re.Match[str]) -> str:
    lines, blocks = found[1].splitlines(keepends=True), []
    memory = lines[0].split("[")[0].strip()
    for start in range(0, len(lines), _WORDS_TO_A_BLOCK):
        part = lines[start : start + _WORDS_TO_A_BLOCK]
        if len(words := {line.rpartition(" = ")[2] for line in part}) > 1:
            blocks.append(f"  initial begin\n{''.join(part)}  end\n")
        else:
            at = f"{memory}_from_{start}"
            loop = f"for ({at} = {start}; {at} < {start + len(part)}; {at} = {at} + 1)"
            blocks.append(f"  integer {at};\n  initial {loop}\n    {memory}[{at}] = {words.pop()}")
    return "".join(blocks)
