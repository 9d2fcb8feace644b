import gzip
import re

import movielens
import numpy as np
import pytest
import scipy.sparse as sp
import text_tables
from factorization import factorize
from scipy.stats import beta
from scripting import DataError

from tests.datasets.samples import SPELLINGS, converted, write, zipped

MOVIES = """movieId,title,genres
7,"Café, Le (1999)",Comedy|Drama
2,"The ""Best"" #1 (2001)",(no genres listed)
5,Never Rated (2003),War
9,Plain (2004),Children's|IMAX
"""
RATINGS = """userId,movieId,rating,timestamp
1,2,4.0,100
1,7,0.5,101
30,7,1.5,102
30,9,5.0,103
"""
FILES = {"movies.csv": MOVIES, "ratings.csv": RATINGS}


@pytest.fixture
def clean(tmp_path):
    return converted(movielens, tmp_path / "clean.npz", write(tmp_path / "clean", FILES))


def test_rated_movies_get_titles_genres_factors_and_costs(clean):
    assert clean["movie_ids"].tolist() == [2, 7, 9]
    assert clean["titles"].tolist() == ['The "Best" #1 (2001)', "Café, Le (1999)", "Plain (2004)"]
    genres = [clean["genre_names"][row].tolist() for row in clean["genres"]]
    assert genres == [[], ["Comedy", "Drama"], ["Children", "IMAX"]]
    assert clean["mean_rating"].tolist() == [4, 1, 5]
    np.testing.assert_allclose(clean["costs"], beta.cdf([0.8, 0.2, 1], 10, 2))
    assert clean["features"].shape == (3, 25)
    assert clean["features"].min() >= 0


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_of_the_files_makes_no_difference(tmp_path, clean, spelling, monkeypatch):
    monkeypatch.setattr(text_tables, "BLOCK_LINES", 2)
    np.testing.assert_equal(movielens.load(write(tmp_path / "other", FILES, SPELLINGS[spelling])), clean)


def test_a_spreadsheets_export_is_read(tmp_path, clean):
    ratings = 'Rating;"Movie Id";user_id\n4;2;1\n"0,5";7;1\n;;\n1,5;7;30\n5;9;30\n'
    np.testing.assert_equal(movielens.load(write(tmp_path / "other", FILES | {"ratings.csv": ratings})), clean)


@pytest.mark.parametrize("form", ["{}.0", '"{}.00"', "{:.18e}", "{:.0E}"])
def test_ids_may_be_written_as_floats(tmp_path, clean, form):
    def spell(text):
        return re.sub(r"(?m)(^|,)(\d+)(?=,)", lambda found: found[1] + form.format(int(found[2])), text).encode()

    np.testing.assert_equal(movielens.load(write(tmp_path / "other", FILES, spell)), clean)


def test_a_quoted_title_may_hold_line_breaks(tmp_path, clean):
    movies = MOVIES.replace("Café, Le", "Café,\n\nLe").replace(" #1", "\n#1")
    np.testing.assert_equal(movielens.load(write(tmp_path / "other", FILES | {"movies.csv": movies})), clean)


def test_the_zip_is_downloaded_and_then_found_in_its_folder(tmp_path, clean, server, monkeypatch):
    server.files["ml-20m.zip"] = zipped({f"ml-20m/{name}": text for name, text in FILES.items()})
    monkeypatch.setattr(movielens, "URL", server.url + "/{edition}.zip")
    np.testing.assert_equal(converted(movielens, tmp_path / "new/other.npz", "--edition", "ml-20m"), clean)
    np.testing.assert_equal(movielens.load(tmp_path / "new"), clean)


def test_min_ratings_drops_rarely_rated_movies(tmp_path):
    arguments = tmp_path / "out.npz", write(tmp_path, FILES), "--min-ratings"
    assert converted(movielens, *arguments, 2)["movie_ids"].tolist() == [7]
    with pytest.raises(DataError, match="lower --min-ratings to 2"):
        converted(movielens, *arguments, 3)


@pytest.mark.parametrize("block_lines", [2, 1000])
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ratings.csv", RATINGS + "\n# note\n31,9,4", "line 8: expected 4 fields"),
        ("ratings.csv", RATINGS + "31,9,good,1\n", "line 6: expected 4 fields .* found '31,9,good,1'"),
        ("ratings.csv", RATINGS + "31,9.5,4,1\n", "line 6: expected 4 fields"),
        ("ratings.csv", RATINGS + '31,9,4,"1\n32,9,4,1\n', "line 6: expected 4 fields"),
        ("ratings.csv", RATINGS + "\n31,9,nan,1\n", "line 7: the rating nan"),
        ("ratings.csv", RATINGS + "31,9,8,1\n", "line 6: the rating 8"),
        ("ratings.csv", RATINGS + "31,10,4,1\n", "line 6: movie 10 is not in .*movies.csv"),
        ("ratings.csv", RATINGS + "1,7,4,1\n", "line 6: user 1 rates movie 7 a second time"),
        ("ratings.csv", "userId,movieId,rating\n", "line 1: no ratings"),
        ("ratings.csv", MOVIES, "line 1: expected a header with userId"),
        ("ratings.csv", "", "line 1: .* an empty file"),
        ("movies.csv", MOVIES + '10,"Cut, Th', "line 6: the quotes"),
        ("movies.csv", MOVIES + '10,"Open,War\n11,"Next, The",War\n', "line 6: the quotes"),
        ("movies.csv", MOVIES + '10,"Two\nlines",War\n10.5,Half,War\n', "line 8: the movieId '10.5'"),
        ("movies.csv", MOVIES + "1.2E+05,Rounded,War\n", "line 6: the movieId"),
        ("movies.csv", MOVIES + "#REF!,Lost,War\n", "line 6: the movieId '#REF!'"),
        ("ratings.csv", RATINGS + "#N/A,9,4,1\n", "line 6: expected 4 fields"),
        ("movies.csv", MOVIES + "10,Cut", "line 6: expected 3 fields"),
        ("movies.csv", MOVIES + "10,Cut,Dra", "line 6: 'Dra' is not a MovieLens genre"),
        ("movies.csv", MOVIES + "10,Bare, The,War\n", "line 6: .* put the title in double quotes"),
        ("movies.csv", MOVIES + "ten,Word,War\n", "line 6: the movieId 'ten'"),
        ("movies.csv", MOVIES + "7,Again,War\n", "line 6: movie 7 is listed a second time"),
        ("movies.csv", "movieId,title,genres\n", "line 1: no movies"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, monkeypatch, block_lines, name, text, message):
    monkeypatch.setattr(text_tables, "BLOCK_LINES", block_lines)
    with pytest.raises(DataError, match=f"{name}, {message}"):
        converted(movielens, tmp_path / "out.npz", write(tmp_path, FILES | {name: text}))
    assert not (tmp_path / "out.npz").exists()


def test_the_code_page_of_another_script_is_not_guessed(tmp_path):
    with pytest.raises(DataError, match=r"movies.csv, line 2: byte 0xca .* save it as UTF-8"):
        movielens.load(write(tmp_path, FILES, lambda text: text.replace("Café", "Кафе").encode("cp1251")))


def test_a_cut_gzip_is_named_with_the_line_reached(tmp_path):
    with pytest.raises(DataError, match=r"movies.csv, line 6: the file is cut short"):
        movielens.load(write(tmp_path, FILES, lambda text: gzip.compress(text.encode())[:-4]))


def test_the_readme_reveals_a_cut_between_lines(tmp_path):
    write(tmp_path, FILES | {"README.txt": "Summary\n\nIt contains 9 ratings and no tags.\n"})
    with pytest.raises(DataError, match=r"ratings.csv, line 5: the file ends after 4 of the 9"):
        movielens.load(tmp_path)
    arrays = converted(movielens, tmp_path / "out.npz", tmp_path, "--ratings", tmp_path / "ratings.csv")
    assert len(arrays["titles"]) == 3


def test_titles_and_costs_are_supplied_for_a_file_without_them(tmp_path, clean):
    np.savez(tmp_path / "features.npz", **{name: clean[name] for name in clean.keys() - {"titles", "costs"}})
    np.testing.assert_equal(movielens.load(write(tmp_path, {"movies.csv": MOVIES})), clean)
    with pytest.raises(DataError, match="has no titles"):
        movielens.load(write(tmp_path, {"movies.csv": MOVIES.replace("9,Plain", "8,Plain")}))


def test_factors_predict_the_ratings_left_out():
    generator = np.random.default_rng(0)
    truth = generator.uniform(0.2, 1.6, (200, 2)) @ generator.uniform(0.2, 1.6, (2, 150))
    observed = generator.random(truth.shape) < 0.3
    users, movies = factorize(sp.csr_array(truth * observed), rank=5)
    assert min(users.min(), movies.min()) >= 0
    assert np.sqrt(np.mean((users @ movies.T - truth)[~observed] ** 2)) < truth.std() / 2


def test_the_published_small_edition(tmp_path, real_data):
    arrays = converted(movielens, tmp_path / "out.npz", real_data("movielens/ratings.csv").parent)
    assert arrays["features"].shape == (9724, 25)
    assert arrays["titles"][0] == "Toy Story (1995)"
    with np.load(real_data("movielens/features.npz")) as reference:
        for name in ("movie_ids", "genres", "genre_names", "mean_rating"):
            np.testing.assert_array_equal(arrays[name], reference[name])
