"""The toy neural network of Chialvo and Bak, from which the paper's rule descends. It is no circuit."""

from collections.abc import Sequence

from sim_backend.models.streams import stream


class ToyNetwork:
    """Activity follows the strongest synapse, and a path that ends wrongly is weakened."""

    def __init__(self, inputs: int, middle: int, outputs: int, seed: int) -> None:
        self._random = stream(seed, "toy network")
        self._first = self._random.random_sample((inputs, middle))
        self._second = self._random.random_sample((middle, outputs))

    def learn(self, map: Sequence[int], max_steps: int) -> list[int]:
        """The squared distance from the wanted outputs after each step, until it is 0."""
        errors: list[int] = []
        while len(errors) < max_steps and (not errors or errors[-1]):
            input = self._random.randint(len(map))
            middle = self._first[input].argmax()
            output = self._second[middle].argmax()
            if output != map[input]:
                # A random depression, as the same one every time would keep bringing back the same paths.
                self._first[input, middle] -= self._random.random_sample()
                self._second[middle, output] -= self._random.random_sample()
            answers = self._second[self._first.argmax(axis=1)].argmax(axis=1)
            errors.append(int(((answers - map) ** 2).sum()))
        return errors
