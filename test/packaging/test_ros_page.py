import re

from support.parameter_tables import PAGE, with_current_tables

from tools.project import ROOT


def test_the_parameter_tables_match_the_declarations():
    text = PAGE.read_text(encoding="utf-8")
    assert text == with_current_tables(text), "./run exec python test/support/parameter_tables.py"


def test_every_launch_argument_and_interface_is_described():
    text = PAGE.read_text(encoding="utf-8")
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("launch/*.py"))
    arguments = re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', sources)
    interfaces = [*ROOT.glob("interfaces/msg/*"), *ROOT.glob("interfaces/action/*")]
    assert arguments and all(f"| `{name}` |" in text for name in arguments)
    assert interfaces and all(f"(../{path.relative_to(ROOT)})" in text for path in interfaces)
