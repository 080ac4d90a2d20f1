import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrel._evidence import Gate
from bayesrel._readers.modelfile.expression import parse_structure, structure_text
from bayesrel._support.errors import InputError
from tests.diagrams.oracles import gates


def test_nesting_quotes_and_layout():
    text = 'Series( api-gw,\n k_of_n(2, \'db 1\', "db \\"2\\"", 3), series, )'
    assert parse_structure(text) == Gate(3, ("api-gw", Gate(2, ("db 1", 'db "2"', "3")), "series"))


@given(st.lists(st.text(min_size=1), min_size=1).flatmap(lambda names: gates(names, 4)))
def test_what_is_written_parses_back(gate):
    assert parse_structure(structure_text(gate)) == gate


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "expected a name"),
        ("series()", "character 8: expected a name"),
        ("series(a, b", "closing bracket"),
        ("series(a) b", "end of the expression"),
        ("series(my db)", "needs quotes"),
        ("series(\u201ca\u201d)", "straight"),
        ("series('a)", "in pairs"),
        ('"a\\q"', "bad escape"),
        ("paralel(a, b)", "Did you mean 'parallel'"),
        ("k_of_n(a, b)", "how many"),
        ("k_of_n(3, a, b)", "not 3"),
        ("k_of_n(0, a, b)", "not 0"),
        ("print('a')", "unknown block"),
        pytest.param("series(" * 5000, "100 deep", id="deep"),
    ],
)
def test_errors(text, words):
    with pytest.raises(InputError, match=words):
        parse_structure(text)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(["series(", "k_of_n(", "1", "a", ",", "(", ")", '"', "'", "\\", " "])))
def test_any_text_is_parsed_or_refused(pieces):
    try:
        gate = parse_structure("".join(pieces))
    except InputError as error:
        assert str(error).startswith("at character")
    else:
        assert parse_structure(structure_text(gate)) == gate
