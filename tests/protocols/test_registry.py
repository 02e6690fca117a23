"""What holds for every family, taken from the registry so that a new one is covered."""

import ast
from collections import Counter
from pathlib import Path

import grimp
import pytest

import gateway
from gateway import protocols
from gateway.errors import SendingBlocked
from gateway.links.endpoint import Endpoint
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.base.streaming import ListeningDriver

FOLDERS = sorted({package.partition(".")[0] for package in protocols.REGISTRY.values()})


def test_only_the_registry_knows_a_family():
    graph = grimp.build_graph("gateway", cache_dir=None)
    for folder in FOLDERS:
        inside = {package := f"gateway.protocols.{folder}", *graph.find_descendants(package)}
        importers = {i for each in inside for i in graph.find_modules_that_directly_import(each)}
        assert importers - inside == set()


def test_outside_the_families_no_two_classes_share_a_name():
    root = Path(gateway.__file__).parent
    names = Counter(
        node.name
        for path in root.rglob("*.py")
        if not any(path.is_relative_to(root / "protocols" / folder) for folder in FOLDERS)
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_registry_finds_every_key_that_a_family_declares():
    declared = {key for family in protocols.families() for key in family.own_keys}
    assert declared == set(protocols.own_keys())


@pytest.mark.parametrize(
    "endpoint",
    [Endpoint("serial", "/port"), Endpoint("tcp", "127.0.0.1:1"), Endpoint("can", "can0")],
    ids=str,
)
async def test_the_link_of_a_listening_family_cannot_send(endpoint):
    family = Family(name="quiet", manufacturer=None, links=(), driver=ListeningDriver, decode=list)
    link, sent = family.link(endpoint, [BusAddress()]), []
    link.tap = lambda *traffic: sent.append(traffic)
    with pytest.raises(SendingBlocked):
        await link.send(b"anything")
    assert sent == []
