import subprocess
import sys

from lsmjax.cli.terminal.console import print_table


def test_a_table_aligns_wide_letters_and_leaves_names_as_they_are(capsys):
    long = "x" * 300
    print_table(("name", "n", "note"), [("[bold]:dna:", "1,200", long), ("核酸", 3, "")])
    assert capsys.readouterr().out.splitlines() == [
        "name             n  note",
        f"[bold]:dna:  1,200  {long}",
        "核酸             3",
    ]


def test_building_the_commands_imports_nothing_slow():
    slow = {"jax", "numba", "pandas", "scipy", "pydantic", "jinja2"}
    code = f"import sys, lsmjax.cli; lsmjax.cli.build_app(); print(*{slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
