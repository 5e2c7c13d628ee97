"""What is allowed in an instance, but may not be what its author meant."""

from edgerun.model.instance import Instance
from edgerun.model.sizing.curve import CpuCurve


def cautions(instance: Instance) -> list[str]:
    notes = []
    if any(
        flow.mean_cpu and flow.mean_cpu > CpuCurve(slice_, flow, instance.sla, instance.cpu_step)(0.0)
        for slice_, flow in instance.flows
    ):
        notes.append(
            "Some flows have a mean_cpu above the CPU that they need. It is used as given, "
            "so a server's load can pass 100%."
        )
    if idle := [node.id for node in instance.nodes if node.cpu and node.role != "compute"]:
        notes.append(f"{len(idle)} node(s), such as '{idle[0]}', have cpu but not the role compute, and host nothing.")
    return notes
