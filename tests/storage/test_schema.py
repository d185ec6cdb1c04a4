import dataclasses
import typing

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._state import State
from scieof_xr._storage import codec, migrations, records, schema
from scieof_xr._storage.tree import Node, nodes
from tests.fields import stations


def dataclasses_in(annotation, found):
    """The dataclasses that a value of this type can hold, at any depth."""
    if dataclasses.is_dataclass(annotation) and annotation not in found:
        found.add(annotation)
        for hint in typing.get_type_hints(annotation).values():
            dataclasses_in(hint, found)
    for argument in typing.get_args(annotation):
        dataclasses_in(argument, found)
    return found


def test_every_dataclass_that_a_model_can_hold_is_in_the_schema():
    reachable = dataclasses_in(State, set())
    assert len(reachable) > 10
    assert not reachable - {record.cls for record in schema.RECORDS}


@pytest.mark.parametrize("record", schema.RECORDS, ids=lambda record: record.kind)
def test_every_field_has_a_stored_name_of_its_own(record):
    assert set(record.stored_names) == {field.name for field in dataclasses.fields(record.cls)}
    assert len(set(record.stored_names.values())) == len(record.stored_names)
    assert record.kind[0].isupper()
    assert (
        sum(other.kind == record.kind or other.cls is record.cls for other in schema.RECORDS) == 1
    )


@dataclasses.dataclass
class Before:
    length: float


@dataclasses.dataclass
class After:
    scale: float
    added: str = "default"


def use(monkeypatch, cls, **names):
    monkeypatch.setattr(schema, "RECORDS", (schema.StoredClass("Kernel", cls, **names),))


def test_a_renamed_class_with_a_renamed_and_a_new_field_reads_the_same_tree(monkeypatch):
    use(monkeypatch, Before, length="range")
    stored = codec.encode(records.to_tree({"a": (Before(2.0),)}), "", {})
    assert "{'Kernel': {'range': 2.0}}" in str(stored)
    use(monkeypatch, After, scale="range", added="added")
    assert records.from_tree(codec.decode(stored, {})) == {"a": (After(2.0, "default"),)}


def test_a_field_or_class_outside_the_schema_is_never_dropped(monkeypatch):
    use(monkeypatch, After, scale="range")
    with pytest.raises(TypeError, match=r"After differ in \['added'\]"):
        records.to_tree(After(1.0))
    with pytest.raises(TypeError, match="Before"):
        records.to_tree(Before(1.0))


def test_paths_that_are_spelt_alike_keep_their_own_arrays():
    arrays = {}
    tree = Node("A", {"a_b": np.ones(2), "a": Node("B", {"b": np.zeros(2)})})
    read = codec.decode(codec.encode(tree, "", arrays), arrays)
    assert (read.fields["a_b"].sum(), read.fields["a"].fields["b"].sum()) == (2, 0)


@pytest.fixture(scope="module")
def model():
    return sx.eof(stations(12, 10), "z", 2)


def save_changed(model, path, change, monkeypatch):
    tree = records.to_tree(model._state)
    change(tree)
    monkeypatch.setattr(records, "to_tree", lambda _: tree)
    model.save(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tree: tree.fields.update(novel=1), r"unknown fields \['novel'\]"),
        (lambda tree: tree.fields.update(total=Node("Novel", {})), "unknown record 'Novel'"),
        (lambda tree: tree.fields.pop("total"), r"lacks the fields \['total'\]"),
    ],
)
def test_a_tree_that_does_not_fit_is_refused(model, tmp_path, monkeypatch, change, message):
    save_changed(model, tmp_path / "model.nc", change, monkeypatch)
    with pytest.raises(sx.InputError, match=rf"model\.nc.*{message}"):
        sx.load(tmp_path / "model.nc")


def test_a_file_goes_through_each_later_step_in_turn(model, tmp_path, monkeypatch):
    def scaled(tree, shift, factor):
        (scores,) = nodes(tree, "Scores")
        scores.fields["values"] = (scores.fields["values"] + shift) * factor

    model.save(tmp_path / "model.nc")
    now = migrations.FORMAT
    monkeypatch.setattr(migrations, "FORMAT", now + 2)
    monkeypatch.setitem(migrations._STEPS, now, lambda tree: scaled(tree, 1, 1))
    monkeypatch.setitem(migrations._STEPS, now + 1, lambda tree: scaled(tree, 0, 2))
    xr.testing.assert_allclose(sx.load(tmp_path / "model.nc").scores, (model.scores + 1) * 2)
