import pickle

from tests.modular import tables
from tests.studies import attach_random, new_client, suggest


def test_a_pickled_client_goes_on_as_the_original_does():
    client = attach_random(new_client(tables()), 3)
    suggest(client)
    client.predict([{"x": 0.0, "y": 1.0}])
    assert suggest(pickle.loads(pickle.dumps(client))) == suggest(client)
