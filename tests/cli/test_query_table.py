import pytest

from nasr_jax.cli.query_table import read_queries
from nasr_jax.errors import InputError
from nasr_jax.files.options import DETECT, TableOptions

FIRST_OF_FEBRUARY, SECOND_OF_JANUARY = 1706745600, 1704153600


@pytest.fixture
def read(tmp_path):
    def read(text, options=DETECT, encoding="utf-8"):
        (tmp_path / "queries.csv").write_text(text, encoding)
        return list(read_queries(tmp_path / "queries.csv", "UTC", options))

    return read


@pytest.mark.parametrize(
    ("later", "seconds"), [("25/01/2024", FIRST_OF_FEBRUARY), ("01/25/2024", SECOND_OF_JANUARY)]
)
def test_a_later_row_settles_the_order_of_day_and_month(read, later, seconds):
    queries = read(f"source,destination,departure\n1,2,01/02/2024\n3,4,\n5,6,{later}\n")
    assert [query.keys["source"] for query in queries] == ["1", "3", "5"]
    assert queries[0].keys["departure"] == seconds


def test_a_date_that_stays_ambiguous_names_the_flag(read):
    text = "source,destination,departure\n1,2,01/02/2024\n"
    assert "line 2" in read(text)[0].problem
    assert "--date-order" in read(text)[0].problem
    assert read(text, TableOptions(date_order="dmy"))[0].keys["departure"] == FIRST_OF_FEBRUARY


def test_coordinates_may_have_a_column_each(read):
    text = "Pickup Lat;Pickup Lng;Dropoff Lat;Dropoff Lng;Driver ID\n41,15;-8,61;41,2;-8,6;张三\n"
    (query,) = read(text, encoding="utf-16")
    assert query.keys == {"source": "41.15;-8.61", "destination": "41.2;-8.6", "user": "张三"}


def test_a_table_without_places_is_refused_and_one_without_rows_is_empty(read):
    with pytest.raises(InputError, match="no column 'destination'"):
        read("source,user\n1,ana\n")
    assert read("source,destination\n") == []
