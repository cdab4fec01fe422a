"""What a user sees with the compiled kernels, without them, and with stale ones."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT
from twins import needs_compiled

import gstools_rowcol as rc
from gstools_rowcol.kernels import dispatch

SCRIPT = """
import sys, warnings
import gstools_rowcol as rc
warnings.simplefilter("always")
rc.show_config()
srf = rc.SRF(rc.RotatedGaussian(len_scale=30), seed=1)
srf.structured([range(50)] * 2)
print("small job done", file=sys.stderr)
for _ in range(2):
    print(f"{srf.structured([range(1000)] * 2).values[700, 900]:.9f}")
"""


@pytest.fixture
def kernels_folder(tmp_path):
    package = tmp_path / "gstools_rowcol"
    shutil.copytree(Path(rc.__file__).parent, package)
    return package / "kernels"


def run_beside(folder, asked=""):
    environment = {**os.environ, dispatch.VARIABLE: asked}
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.run(
        command, cwd=folder.parents[1], env=environment, capture_output=True, text=True
    )


def assert_the_field_is_right(done):
    value = rc.SRF(rc.RotatedGaussian(len_scale=30), seed=1)([700, 900]).item()
    assert done.stdout.endswith(f"{value:.9f}\n"), done.stderr


def remove(folder):
    for built in folder.glob("compiled.*"):
        built.unlink()


def corrupt(folder):
    for built in folder.glob("compiled.*"):
        built.write_text("built for another system")


def edit(folder):
    (folder / "noise.h").write_text("/* newer */")


@pytest.mark.skipif("CI" not in os.environ, reason="a user may have no compiler")
def test_the_kernels_were_built():
    assert dispatch.FAULT is None
    assert "baseline" in dispatch.AVAILABLE


@needs_compiled
@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (remove, "were not built"),
        (corrupt, "do not load"),
        (edit, "were built from other"),
    ],
)
def test_the_first_large_job_says_once_how_to_get_the_speed(
    kernels_folder, damage, fault
):
    damage(kernels_folder)
    done = run_beside(kernels_folder)
    assert_the_field_is_right(done)
    assert f"NumPy twins. The compiled ones {fault}" in done.stdout
    before, _, after = done.stderr.partition("small job done")
    assert (before.count("C compiler"), after.count("C compiler")) == (0, 1)


def test_asking_for_the_twins_ends_the_notice(kernels_folder):
    remove(kernels_folder)
    done = run_beside(kernels_folder, "NumPy")
    assert_the_field_is_right(done)
    assert "compiler" not in done.stderr


@needs_compiled
@pytest.mark.parametrize(
    ("asked", "shown"), [("numpy", "NumPy twins"), ("baseline", "compiled, baseline")]
)
def test_the_variable_chooses(kernels_folder, asked, shown):
    done = run_beside(kernels_folder, asked)
    assert_the_field_is_right(done)
    assert f"{shown}, as {dispatch.VARIABLE} asks" in done.stdout


def test_an_unknown_choice_names_those_there_are(kernels_folder):
    error = run_beside(kernels_folder, "gpu").stderr.splitlines()[-1]
    assert f"{dispatch.VARIABLE}='gpu' is not available" in error
    assert ", ".join(dispatch.AVAILABLE) in error


def test_show_config(kernels, capsys):
    rc.show_config()
    rows = dict(line.split(None, 1) for line in capsys.readouterr().out.splitlines())
    assert rows["gstools_rowcol"] == rc.__version__
    assert rows["kernels"].startswith(
        "NumPy" if kernels == "numpy" else f"compiled, {kernels}"
    )
    assert {"threads", "BLAS", "gstools", "numpy"} <= rows.keys()


@pytest.mark.parametrize("free_threaded", [False, True])
def test_the_limited_api_is_asked_for_only_where_there_is_one(
    free_threaded, monkeypatch
):
    given = {}
    setuptools = SimpleNamespace(setup=given.update, Extension=lambda *a, **k: k)
    monkeypatch.setitem(sys.modules, "setuptools", setuptools)
    commands = SimpleNamespace(build_ext=object)
    monkeypatch.setitem(sys.modules, "setuptools.command.build_ext", commands)
    monkeypatch.setattr(
        "sysconfig.get_config_var", {"Py_GIL_DISABLED": free_threaded}.get
    )
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    (extension,) = given["ext_modules"]
    has_macro = "Py_LIMITED_API" in dict(extension["define_macros"])
    asked = {extension["py_limited_api"], has_macro, "bdist_wheel" in given["options"]}
    assert asked == {not free_threaded}
