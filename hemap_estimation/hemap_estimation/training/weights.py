"""The network as an ONNX file, and back."""

import io
import warnings
from pathlib import Path

import onnx
import torch

from hemap_common.errors import InputError
from hemap_estimation.colour.network import INPUTS, OUTPUTS
from hemap_estimation.training.unet import UNet


def to_onnx(network: UNet) -> bytes:
    """For images of any size. Each weight keeps its name, so that it can be trained further."""
    example = torch.ones(1, 3, 64, 96), torch.ones(1, 4, 16, 24), torch.ones(1, 4, 16, 24)
    axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in (*INPUTS, *OUTPUTS)}
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter writes the paths of the source files into the model.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.eval(),
            example,
            file,
            input_names=INPUTS,
            output_names=OUTPUTS,
            dynamic_axes=axes,
            opset_version=17,
            do_constant_folding=False,
            dynamo=False,
        )
    return file.getvalue()


def from_onnx(path: Path) -> UNet:
    """The network that `to_onnx` stored.

    Raises:
        InputError: If the file holds another network.
    """
    network, stored = UNet(), onnx.load(path).graph.initializer
    weights = {own.name: torch.tensor(onnx.numpy_helper.to_array(own)) for own in stored}
    if not all(name in weights for name, _ in network.named_parameters()):
        raise InputError(f"{path} was not made by `hemap train`, so it cannot be trained further.")
    network.load_state_dict(weights, strict=False)
    return network.eval()
