import os
import shutil
import subprocess

import pytest
from small_runs import summary
from support import ROOT, TIMEOUT, python


def git(*arguments, cwd):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    subprocess.run(["git", *identity, *arguments], cwd=cwd, check=True, capture_output=True, timeout=TIMEOUT)


def files_in(directory):
    return {path.relative_to(directory) for path in directory.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_wheel_and_a_git_url_each_run_a_built_in_case_and_never_write_to_the_install(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "itompi", source / "itompi", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("LICENSE", "README.md", "pyproject.toml", "setup.cfg", ".gitignore"):
        shutil.copy(ROOT / name, source)
    for command in (["init"], ["add", "."], ["commit", "-m", "Everything"]):
        git(*command, cwd=source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")

    variables = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    variables["ITOMPI_CACHE_DIR"] = str(tmp_path / "kernels")
    for number, requirement in enumerate([wheel, f"git+{source.as_uri()}"]):
        offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
        python("-m", "pip", "install", *offline, "--target", site, requirement, cwd=tmp_path)
        installed = files_in(site)
        assert files_in(site / "itompi") == files_in(source / "itompi")
        where = python("-c", "import itompi; print(itompi.__file__)", cwd=tmp_path, **variables).stdout
        assert where.startswith(str(site))
        arguments = ["run", "sod", "--output", number, "--set", "time.max_steps=3"]
        python(site / "bin/itompi", *arguments, cwd=tmp_path, **variables)
        assert summary(tmp_path / str(number))["steps"] == 3
        assert files_in(site) == installed
        assert any((tmp_path / "kernels").rglob("gas-*/*"))
        shutil.rmtree(site)


@pytest.fixture
def quickstart(tmp_path):
    """Call the script with an environment whose commands only say how they were called."""
    commands = tmp_path / "venv/bin"
    commands.mkdir(parents=True)
    for name in ("pip", "python", "mpiexec", "itompi"):
        (commands / name).write_text(f'#!/bin/sh\necho {name} "$@"\n')
        (commands / name).chmod(0o755)

    def call(*arguments):
        command, variables = [ROOT / "quickstart", *arguments], {**os.environ, "ITOMPI_VENV": "venv"}
        output = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True, timeout=TIMEOUT)
        return output.splitlines()

    return call


def test_quickstart_installs_once_and_then_resumes(quickstart):
    expected = ["mpiexec -n 2 itompi run turbulence --resume", "itompi report turbulence"]
    first = quickstart("run")
    assert first[-3].endswith("[mpich]") and first[-2:] == expected
    assert quickstart("run") == expected
    testing = quickstart("test", "-x")
    assert testing[-2].endswith("[mpich,test]") and testing[-1] == "python -m pytest -x"


@pytest.mark.parametrize("options", [["--output", "a b"], ["--output=a b"], ["--set", "output.directory=a b"]])
def test_quickstart_reports_on_the_directory_that_it_was_given(quickstart, options):
    running, reporting = quickstart("run", *options, "--overwrite")[-2:]
    assert " ".join(options) in running and "--resume" not in running
    assert reporting == "itompi report a b"


# It makes an environment whose pip notes its calls, and finds wheels only if this Python's name is in $HAVE_WHEELS.
PYTHON = """#!/bin/sh
name=$(basename "$0")
[ "$1" = -c ] && { echo "$name"; [ "$name" != "$TOO_OLD" ]; exit; }
[ "$name" = "$NO_VENV" ] && exit 1
mkdir -p "$3/bin"
cat >"$3/bin/python" <<END
#!/bin/sh
case "\\$*" in *pip*) echo $name "\\$6" >>"$LOG";; esac
case "\\$* $HAVE_WHEELS " in *--only-binary*" $name "*) ;; *--only-binary*) exit 1;; esac
END
chmod +x "$3/bin/python"
cp "$3/bin/python" "$3/bin/pip"
"""
WHEELS, ANY = "--only-binary=:all:", "--prefer-binary"


def installs(directory, **variables):
    """The exit status of quickstart, and each call of pip, where the only Pythons are three made-up ones."""
    commands, log = directory / "bin", directory / "log"
    commands.mkdir()
    log.touch()
    for name in ("bash", "basename", "cat", "chmod", "cksum", "cp", "dirname", "mkdir", "rm"):
        (commands / name).symlink_to(shutil.which(name))
    for name in ("python3", "python3.13", "python3.12"):
        (commands / name).write_text(PYTHON)
        (commands / name).chmod(0o755)
    variables |= {"PATH": str(commands), "LOG": str(log), "ITOMPI_VENV": "venv"}
    done = subprocess.run([ROOT / "quickstart", "test"], cwd=directory, env=variables, timeout=TIMEOUT)
    return done.returncode, [tuple(line.split()) for line in log.read_text().splitlines()]


@pytest.mark.parametrize(
    ("variables", "calls"),
    [
        ({"HAVE_WHEELS": "python3 python3.13"}, [("python3", WHEELS)]),
        ({"HAVE_WHEELS": "python3.13"}, [("python3", WHEELS), ("python3.13", WHEELS)]),
        ({"HAVE_WHEELS": "python3.12", "TOO_OLD": "python3", "NO_VENV": "python3.13"}, [("python3.12", WHEELS)]),
        ({"NO_VENV": "python3"}, [("python3.13", WHEELS), ("python3.12", WHEELS), ("python3.13", ANY)]),
    ],
)
def test_quickstart_takes_the_first_python_that_has_wheels_and_builds_only_if_none_has(tmp_path, variables, calls):
    assert installs(tmp_path, **variables) == (0, calls)


def test_quickstart_removes_no_directory_that_it_did_not_make(tmp_path):
    (tmp_path / "venv").mkdir()
    (tmp_path / "venv/mine.txt").touch()
    assert installs(tmp_path) == (0, [("python3", ANY)])
    assert (tmp_path / "venv/mine.txt").exists()
