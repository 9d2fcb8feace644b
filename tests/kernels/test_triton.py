"""The Triton kernel, as far as it can be tested with no GPU: interpreted, compiled, and made to fail."""

import itertools
import os
import re
import subprocess
import sys

import pytest
import torch

from tests.support.breadth import crossed
from torchfantom.kernels import plain
from torchfantom.kernels.summands import SUM_BLOCK
from torchfantom.kernels.tensor_gains import triton_passes

triton = pytest.importorskip("triton")

INTERPRETED = """
import itertools, warnings, torch
from torchfantom.kernels.tensor_gains import triton_passes
warnings.simplefilter("error", UserWarning)
variants = itertools.product(range(5), (False, True), (False, True), (torch.float32, torch.float64))
print(sum(triton_passes(*variant, torch.device("cpu")) for variant in variants))
"""
# Beside the leading ones, float32 drops every later entry: summed in one run, the row would lose 1,200 half-eps.
LONG_ROW = """
import torch
from torchfantom.kernels import summands, triton_kernel
values = torch.cat([torch.ones(128), torch.full((128 * 1200,), 2.0**-24)])
row = summands.CSR(torch.tensor([0, len(values)]), torch.arange(len(values), dtype=torch.int32), values, len(values))
first = torch.zeros(1, dtype=torch.int64)
found = triton_kernel.gains(summands.Sums(summands.EXCESS, torch.zeros(1, len(values)), first), row, first)
print(abs(float(found) / float(values.double().sum()) - 1))
"""


def test_every_variant_equals_plain_torch_in_the_interpreter():
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    run = subprocess.run([sys.executable, "-c", INTERPRETED], env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["40"], run.stderr


def test_a_long_float32_row_is_summed_within_the_stated_rounding():
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    run = subprocess.run([sys.executable, "-c", LONG_ROW], env=environment, capture_output=True, text=True)
    assert float(run.stdout) <= SUM_BLOCK / 2 * torch.finfo(torch.float32).eps, run.stderr


def test_the_same_code_is_chosen_at_any_alignment():
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import create_function_from_signature

    from torchfantom.kernels.triton_kernel import gains_kernel

    backend = make_backend(GPUTarget("cuda", 80, 32))
    bind = create_function_from_signature(gains_kernel.signature, gains_kernel.params, backend)
    aligned, shifted = (
        bind(
            *[torch.zeros(32, device="cpu")[offset:]] * 8,
            16 + offset,
            16 + offset,
            SUMMAND=0,
            SPARSE=False,
            WEIGHTED=True,
            BLOCK=8,
        )[1]
        for offset in (0, 1)
    )
    assert aligned == shifted


def spilled_bytes(ptx, folder):
    """As NVIDIA's assembler, which comes with Triton, reports them."""
    (folder / "kernel.ptx").write_text(ptx)
    target = re.search(r"\.target (\w+)", ptx)[1]
    command = [triton.knobs.nvidia.ptxas.path, "--verbose", f"--gpu-name={target}", "kernel.ptx"]
    report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return max(map(int, re.findall(r"(\d+) bytes spill", report)))


@pytest.mark.parametrize(("summand", "architecture"), crossed(range(5), [80, 90], one_in=2))
def test_it_compiles_and_keeps_to_its_registers(summand, architecture, tmp_path):
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from torchfantom.kernels.triton_kernel import gains_kernel

    for sparse, real in itertools.product((False, True), ("*fp32", "*fp64")):
        constants = {
            "SUMMAND": summand,
            "SPARSE": sparse,
            "WEIGHTED": real == "*fp32",
            "BLOCK": 128 if sparse else 1024,
        }
        signature = dict.fromkeys(gains_kernel.arg_names, real) | dict.fromkeys(constants, "constexpr")
        signature |= {
            "starts": "*i64",
            "columns": "*i32",
            "rows": "*i64",
            "lanes": "*i64",
            "width": "i32",
            "stride": "i32",
        }
        built = triton.compile(
            ASTSource(gains_kernel, signature, constants), target=GPUTarget("cuda", architecture, 32)
        )
        assert built.asm["cubin"].startswith(b"\x7fELF")
        assert spilled_bytes(built.asm["ptx"], tmp_path) <= 8  # one number at most


@pytest.mark.parametrize("fault", [lambda *arguments: plain.gains(*arguments) * 1.001, lambda *_: 1 / 0])
def test_a_wrong_or_broken_kernel_is_turned_down_with_a_warning(fault, monkeypatch):
    monkeypatch.setattr("torchfantom.kernels.triton_kernel.gains", fault)
    with pytest.warns(UserWarning, match="self-check"):
        assert not triton_passes.__wrapped__(0, False, False, torch.float32, torch.device("cpu"))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device, so the contract tests cover only the CPU")
def test_every_variant_passes_on_the_gpu():
    variants = itertools.product(range(5), (False, True), (False, True), (torch.float32, torch.float64))
    assert all(triton_passes(*variant, torch.device("cuda", 0)) for variant in variants)
