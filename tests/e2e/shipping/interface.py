"""Reads the public interface off the build, as sets of lines that each state one fact."""

import re
import urllib.request

import wire
from harness import BUILD, ROOT


def output(host, *argv):
    return host.run(*argv, preload=False).stdout


def symbols(host, library):
    which = "--dynamic" if library.suffix != ".a" else "--extern-only"
    rows = re.findall(r"^\w+ (\w) (\S+)$", output(host, "nm", which, library), re.M)
    return {f"{name} {'function' if kind in 'TWi' else 'data'}" for kind, name in rows}


def soname(host, library):
    return re.search(r"soname: \[(.*)\]", output(host, "readelf", "-d", library))[1]


def prototypes(host):
    listing, header = host.directory / "prototypes", ROOT / "libclient/include/tcm.h"
    output(host, "gcc", "-fsyntax-only", "-aux-info", listing, "-xc", header)
    return set(re.findall(r"extern (.*\btcm_.*);", listing.read_text()))


def options_in(help_text):
    """Such as "--json" and "-o VALUE". What the value is called is no promise."""
    pattern = r"^ +(-\w|--[\w-]+)(?:, (--[\w-]+))?( [A-Z])?"
    return {name + " VALUE" * bool(value) for *names, value in re.findall(pattern, help_text, re.M)
            for name in names if name}


def flags(host):
    found = {f"tcmd {option}" for option in options_in(output(host, BUILD / "tcmd", "--help"))}
    for command in re.findall(r"^  (\w+)  ", host.tcmctl("--help").stdout, re.M):
        help_text = host.tcmctl(command, "--help").stdout
        verbs = re.findall(rf"^(?:Usage:)? +tcmctl {command} ([a-z|]+)", help_text, re.M)
        words = {"", *options_in(help_text), *"|".join(verbs).split("|")}
        found |= {f"tcmctl {command} {word}".strip() for word in words}
    return found


def tunables(host):
    return {f"{spec['name']} {spec['unit']} {spec['environment']}"
            for spec in host.json("tunables")["tunables"]}


def tunable_values(host):
    """The ends of each range, which may widen. Defaults are no promise."""
    return {f"{spec['name']}={value}" for spec in host.json("tunables")["tunables"]
            for value in re.split(" to | or |, ", spec["range"])}


def numbers():
    """What travels as a number that the schema does not name."""
    stats, table = ((ROOT / f"proto/{name}.h").read_text() for name in ("stats", "tunables"))
    kinds = re.findall(r'X\(\w+, "(\w+)",[\s\\]+STAT_KIND_(\w+)', stats)
    found = {f"statistic {i:02} {name} {kind.lower()}" for i, (name, kind) in enumerate(kinds)}
    found |= {f"source {number} {name.lower()}"
              for name, number in re.findall(r"SOURCE_(\w+) = (\d+)", table)}
    for name, words in re.findall(r'"(\w+)", UNIT_\w+,[^"]*TUNABLE_WORDS\((.*)\)', table):
        found |= {f"word {name} {i} {word}" for i, word in enumerate(re.findall(r"\w+", words))}
    return found


def protocol():
    schema = wire.Frame.DESCRIPTOR.file
    found = {f"{enum.name} {value.number:02} {value.name}"
             for enum in schema.enum_types_by_name.values() for value in enum.values}
    for message in schema.message_types_by_name.values():
        for field in message.fields:
            names = {getattr(field, name): name.split("_")[1].lower()
                     for name in dir(field) if name.startswith("TYPE_")}
            label = {field.LABEL_REPEATED: "repeated", field.LABEL_REQUIRED: "required"}
            kind = field.message_type.name if field.message_type else names[field.type]
            found.add(f"{message.name} {field.number:02} {field.name}: "
                      f"{label.get(field.label, 'optional')} {kind}")
    return found


def metrics(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    page = direct.open(f"http://127.0.0.1:{port}/metrics", timeout=30).read().decode()
    found = set(re.findall(r"^# TYPE (.*)", page, re.M))
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", page, re.M):
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            found.add(f"{name} label {label}" + f"={value}" * (label == "tier"))
    return found


def json_keys(value, path):
    """The path and type of each leaf. A null has no type, since it may be filled in later."""
    if isinstance(value, dict):
        is_map = path.endswith((".tunables", ".services", ".labels"))  # its keys are data
        return {line for key, item in value.items()
                for line in json_keys(item, f"{path}.{'*' if is_map else key}")} | {path}
    if isinstance(value, list):
        return {line for item in value for line in json_keys(item, f"{path}[]")} | {path}
    kinds = {str: " string", int: " number", float: " number", bool: " boolean", type(None): ""}
    return {path, path + kinds[type(value)]}
