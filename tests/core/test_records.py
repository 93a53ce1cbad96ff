import jax

from ospiel_ext.core.records import record


def test_records_of_the_same_shape_are_different_structures():
    @record
    class First:
        value: float

    @record
    class Second:
        value: float

    @record
    class Third(First):
        pass

    first, second, third = (jax.tree.structure(kind(1.0)) for kind in (First, Second, Third))
    assert first == jax.tree.structure(First(2.0))
    assert first != second
    assert first != third
