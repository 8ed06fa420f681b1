"""Why the library finds no card."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_PCI_ID = ("0x10ee", "0x1012")


def system_problem(root: Path = Path("/")) -> str | None:
    """The first missing link between the PCIe bus and this process, if Linux shows one."""
    if sys.platform != "linux":
        return None
    nodes = sorted((root / "dev").glob("th260pcie[0-3]"))
    for node in nodes:
        if not os.access(node, os.R_OK | os.W_OK):
            return (
                f"this user has no permission to read and write {node}; "
                "install the udev rule that comes with the driver"
            )
    if nodes:
        return None
    if not _on_bus(root):
        return "no TimeHarp 260 is on the PCIe bus (id 10ee:1012); check that the card is seated"
    if not (root / "sys/module/th260pcie").exists():
        return (
            "the card is on the PCIe bus, but its kernel driver is not loaded; build th260pcie "
            "for the running kernel (again after each kernel update) and run `modprobe th260pcie`"
        )
    return (
        "the kernel driver is loaded, but the device node /dev/th260pcie0 is missing; in a "
        "container pass it in with --device, and otherwise install the driver's udev rule"
    )


def why_no_card() -> str:
    return system_problem() or (
        "the library opens no TimeHarp 260; check that the card is seated, that its driver is "
        "installed, and that no other program holds it"
    )


def _on_bus(root: Path) -> bool:
    for device in (root / "sys/bus/pci/devices").glob("*"):
        with suppress(OSError):
            if tuple((device / n).read_text().strip() for n in ("vendor", "device")) == _PCI_ID:
                return True
    return False
