"""A scan, PyTensor's loop, for a whole batch of draws.

Uncompiled, PyTensor runs the whole loop once for each draw. Here it runs once for the batch, and
each iteration evaluates the body of the loop at all draws. `_batching.py` puts a `BatchedScan` in
place of each such node.

A scan node takes its inputs in this order:

1. the number of iterations, T;
2. the sequences, of which iteration t reads element t;
3. the states. Each is a buffer that starts with the initial values. Iteration t reads and writes
   it at fixed offsets from t, which PyTensor calls taps;
4. the length of each collected output, which is a result that no later iteration reads;
5. the parameters, which are the same in every iteration.

It returns the filled buffers, and then the collected outputs. PyTensor's names for the states are
"mit_mot" (it reads several taps and writes several, as in a gradient), "mit_sot" (it reads several
and writes one) and "sit_sot" (one of each). A collected output is a "nit_sot".

Every array has a leading axis over the n draws, which has length 1 if all draws share the array.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Apply

from ...core._arrays import Array
from ._indexing import batch_length, for_all_draws
from ._interpreter import Graph

# Compiling a longer loop is less work, so that even a trial of it in batches would be wasted.
MOST_ITERATIONS = 250


class Tap(NamedTuple):
    """Iteration t reads or writes position t + offset in the buffer of this state."""

    state: int
    offset: int


class BatchedScan:
    """The function for a scan node. It raises NotImplementedError if the loop does not suit it."""

    def __init__(self, info: Any, body: Graph) -> None:
        """Take PyTensor's `ScanInfo` of the loop, and the graph of its body for a batch."""
        if info.as_while or info.n_untraced_sit_sot:
            raise NotImplementedError("Only a loop of fixed length goes in batches.")
        self.body = body

        taps_read = [*info.mit_mot_in_slices, *info.mit_sot_in_slices, *info.sit_sot_in_slices]
        taps_written = [*info.mit_mot_out_slices] + [[0]] * (info.n_mit_sot + info.n_sit_sot)
        self.reads: list[Tap] = []
        self.writes: list[Tap] = []
        self.extra_lengths: list[int] = []  # by how much each buffer is longer than T
        for state, (read, written) in enumerate(zip(taps_read, taps_written, strict=True)):
            earliest = min(read)
            self.reads += [Tap(state, tap - earliest) for tap in read]
            self.writes += [Tap(state, tap - earliest) for tap in written]
            self.extra_lengths.append(max(*read, *written) - earliest)

        self.n_sequences = info.n_seqs
        self.n_states = len(taps_read)
        self.n_collected = info.n_nit_sot

        # From the latest call. `_work.py` counts the work of the body on these inputs.
        self.iterations = 0
        self.first_inputs: list[Array] = []

    def __call__(self, iterations_by_draw: Array, *arrays: Array) -> Sequence[Any]:
        """Return the filled buffers (n, T + extra, ...) and the collected outputs (n, T, ...)."""
        n = batch_length([iterations_by_draw, *arrays])
        remaining = iter(arrays)
        sequences = list(islice(remaining, self.n_sequences))
        states = list(islice(remaining, self.n_states))
        collected_lengths = list(islice(remaining, self.n_collected))
        parameters = list(remaining)

        self.iterations = int(iterations_by_draw[0])
        self._check_lengths([iterations_by_draw, *collected_lengths], states)

        # The iterations go first, so that what each reads and writes is contiguous.
        buffers = [for_all_draws(state, n).swapaxes(0, 1).copy() for state in states]
        collected: list[list[Array]] = [[] for _ in range(self.n_collected)]
        for t in range(self.iterations):
            inputs = [sequence[:, t] for sequence in sequences]
            inputs += [buffers[state][t + offset] for state, offset in self.reads]
            inputs += parameters
            if t == 0:  # two draws are enough to show which inputs differ by draw
                self.first_inputs = [array[:2].copy() for array in inputs]

            results = iter(self.body.interpret(*inputs))
            for state, offset in self.writes:
                buffers[state][t + offset] = next(results)
            for history, result in zip(collected, results, strict=True):
                history.append(for_all_draws(result, n))

        outputs = [buffer.swapaxes(0, 1) for buffer in buffers]
        outputs += [np.stack(history, axis=1) for history in collected]
        return outputs

    def _check_lengths(self, lengths: list[Array], states: list[Array]) -> None:
        """Raise unless all draws take the same few iterations, and each result has its own place.

        PyTensor's rewrites can shorten a buffer to the last few iterations, and reuse its places.
        """
        lengths_agree = all((length == self.iterations).all() for length in lengths)
        buffers_are_whole = all(
            state.shape[1] == self.iterations + extra
            for state, extra in zip(states, self.extra_lengths, strict=True)
        )
        if not (lengths_agree and buffers_are_whole):
            raise NotImplementedError("Only a loop that keeps every iteration goes in batches.")
        if not 0 < self.iterations <= MOST_ITERATIONS:
            raise NotImplementedError("The loop is empty or too long.")


def body_batch_lengths(node: Apply) -> list[int | None]:
    """Return, for each input of the body of a batched scan, the length of its axis over draws.

    That is 1 if all draws share the input, and None for any length. A state may come to differ by
    draw even if its initial value does not.
    """
    scan = node.op.core_op
    n_sequences = scan.info.n_seqs
    n_parameters = scan.info.n_non_seqs
    n_taps = len(scan.inner_inputs) - n_sequences - n_parameters

    lengths = [variable.type.shape[0] for variable in node.inputs]
    of_sequences = lengths[1 : 1 + n_sequences]
    of_parameters = lengths[len(lengths) - n_parameters :]
    return of_sequences + [None] * n_taps + of_parameters
