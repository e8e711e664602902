import os
import subprocess
import sys

LOAD_PLUGIN = ("-p", "bmapq.pytest_plugin", "-p", "no:cacheprovider")


def run_pytest(*arguments):
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    line = [sys.executable, "-m", "pytest", *LOAD_PLUGIN, *arguments]
    return subprocess.run(line, capture_output=True, text=True, env=environment, timeout=600)


def test_scenario_files_are_collected_as_tests(scenario, tmp_path):
    busy = 'metrics = ["server.busy"]'
    scenario("models/good.toml", above=busy)
    scenario("models/wrong.toml", above=busy, below='[expected]\n"server.busy" = 0.33')
    scenario("models/typo.toml", below="[bufer]\ncapacity = 3")
    scenario("models/rare.toml", above='metrics = ["customers.pmf:40"]')
    (tmp_path / "models/pyproject.toml").write_text("")
    (tmp_path / "test_other.py").write_text("def test_other(): assert False")
    output = run_pytest("--bmapq", "models", "--bmapq-allow-inconclusive").stdout
    assert "2 failed, 1 passed, 1 skipped" in output
    assert "the expected 0.33 is 10% above the exact 0.3" in output
    assert "Did you mean 'buffer'" in output
    assert "Traceback" not in output


def test_a_folder_without_scenarios_is_an_error(scenario):
    result = run_pytest("--bmapq", "nowhere")
    assert result.returncode == 4
    assert "no scenario file" in result.stderr


def test_the_plugin_imports_nothing_unless_asked(scenario, tmp_path):
    scenario()
    (tmp_path / "test_modules.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    loaded = {name for name in sys.modules if name.startswith(('bmapq', 'numpy'))}\n"
        "    assert loaded == {'bmapq', 'bmapq.pytest_plugin'}\n"
    )
    assert "1 passed in" in run_pytest().stdout
