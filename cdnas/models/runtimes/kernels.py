"""Steering OpenVINO to its faster kernels on processors that have AVX2 but not AVX-512."""

from xml.etree import ElementTree

import numpy as np

_BLOCKED_KERNELS = "cpu:jit_avx2_dw,cpu:jit_avx2_1x1,cpu:jit_avx2"
# Measure a family before adding it: ConvNeXt takes three times as long with these kernels.
_FAMILIES = ("efficientnet_", "mnasnet_", "mobilenetv3_")


def gains_from_blocked_kernels(architecture: str) -> bool:
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    names = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    # Older NumPy names single features, and newer names levels.
    stops_at_avx2 = bool(names & {"AVX2", "X86_V3"}) and not names & {"AVX512F", "X86_V4"}
    return stops_at_avx2 and architecture.removeprefix("tf_").startswith(_FAMILIES)


def prefer_blocked_kernels(graph: bytes) -> bytes:
    """OpenVINO's XML with a hint on each convolution, which its Python API cannot set."""
    root = ElementTree.fromstring(graph)
    for layer in root.findall(".//layer"):
        if layer.get("type") in ("Convolution", "GroupConvolution"):
            if (notes := layer.find("rt_info")) is None:
                notes = ElementTree.SubElement(layer, "rt_info")
            ElementTree.SubElement(notes, "attribute", name="primitives_priority", version="0", value=_BLOCKED_KERNELS)
    return bytes(ElementTree.tostring(root))
