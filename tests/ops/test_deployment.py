"""Static checks only: no image is built and no container is run."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import typer
import yaml

from cdnas.cli.main import build_app
from cdnas.settings import load_settings
from tests.support import ROOT, unavailable

DEPLOY = ROOT / "deploy"
MANIFESTS = [DEPLOY / "kubernetes" / f"{role}.yaml" for role in ("score", "fuse", "web")]
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def passes(tool, *arguments):
    program = shutil.which(tool, path=Path(sys.executable).parent) or unavailable(f"{tool} is not installed")
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    passes("hadolint", DEPLOY / "Dockerfile")


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all(
            (DEPLOY / mount.partition(":")[0]).is_dir() for mount in service.get("volumes", []) if mount[0] == "."
        )


def test_the_manifests_fit_their_schemas():
    passes("kubernetes-validate", "--strict", *MANIFESTS)


def test_every_container_runs_a_real_command_with_real_settings():
    pods = [next(yaml.safe_load_all(path.read_text()))["spec"]["template"]["spec"] for path in MANIFESTS]
    containers = [
        (service["command"], service.get("environment", {})) for service in SERVICES.values() if "command" in service
    ]
    for container in (pod["containers"][0] for pod in pods):
        containers.append((container["args"], {each["name"]: each.get("value", "x") for each in container["env"]}))
    assert len(containers) == 6
    for (name, *arguments), environment in containers:
        typer.main.get_command(build_app()).commands[name].make_context(name, arguments)
        load_settings(DEPLOY / "kubernetes/cdnas.toml", environment=environment)


def test_grafana_is_pointed_at_prometheus_and_at_the_dashboard():
    provisioning = DEPLOY / "grafana/provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((provisioning / "dashboards/cdnas.yml").read_text())["providers"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].rpartition(":")[2]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    panels = json.loads((DEPLOY / "grafana/dashboards/cdnas.json").read_text())["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
