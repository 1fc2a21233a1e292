"""config/default.toml. Every key is commented out, because some commands treat a given key differently."""

import textwrap

from cdnas.reference.catalogue import CORE_KEYS, Group, Setting, groups
from cdnas.reference.wording import NOTICE, as_toml

_WIDTH = 118
_OPENING = (
    "Every setting at its default. Copy this file, remove the # before each key that you change, and name the copy "
    "with --config. A key with no value is unset by default. Paths are relative to the file.",
    f"Most deployments change only these, which open the first sections: {', '.join(CORE_KEYS)}.",
    "Leave the other keys commented out, since giving one can matter even at its default: with crowd.beta given, "
    "`cdnas fuse` keeps to a budget rather than using every vote.",
    NOTICE,
)


def default_config() -> str:
    return "\n\n\n".join(["\n##\n".join(map(_comment, _OPENING)), *map(_table, groups())]) + "\n"


def _table(group: Group) -> str:
    live = " These can be changed while the pipeline runs." if group.is_live else ""
    return "\n\n".join([f"[{group.name}]\n{_comment(group.meaning + live)}", *map(_entry, group.settings)])


def _entry(setting: Setting) -> str:
    line = textwrap.indent(f"{setting.name} = {_value(setting)}".rstrip(), "#")
    return f"{_comment(setting.meaning)}\n{line:<39} # {setting.kind.replace('`', '')}"


def _value(setting: Setting) -> str:
    if setting.entry and setting.default:
        return "[\n" + "".join(f"    {as_toml(each)},\n" for each in setting.default) + "]"
    return "" if setting.default is None else as_toml(setting.default)


def _comment(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False)
