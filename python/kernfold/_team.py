"""The library's teams, from mpi4py's communicators."""

import functools
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

from . import _core
from ._executor import Executor

#: An `mpi4py.MPI.Comm`.
Communicator: TypeAlias = Any
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Channel:
    """What kernfold/detail/transport.hpp asks for, on a duplicate of a communicator."""

    def __init__(self, comm: Communicator) -> None:
        self._mpi = _mpi()
        self._comm = comm.Dup()
        machine = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        self.place = (comm.rank, comm.size, machine.rank, machine.size)
        machine.Free()

    def least(self, values: memoryview) -> None:
        """Replace each 64-bit integer by its least over the ranks."""
        self._comm.Allreduce(self._mpi.IN_PLACE, [values, self._mpi.INT64_T], self._mpi.MIN)

    def gather(self, own: memoryview, every: memoryview) -> None:
        """Put every rank's bytes one after another."""
        self._comm.Allgather(own, every)

    def exchange(
        self, sends: list[tuple[memoryview, int]], receives: list[tuple[memoryview, int]]
    ) -> None:
        """Pass messages, each being its bytes and the other rank."""
        waiting = [self._comm.Irecv(*message, 0) for message in receives]
        self._mpi.Request.Waitall(waiting + [self._comm.Isend(*message, 0) for message in sends])


@functools.cache
def _mpi() -> Any:  # noqa: ANN401
    from mpi4py import MPI

    return MPI


@functools.cache
def _key() -> int:
    return int(_mpi().Comm.Create_keyval())


def channel_of(comm: Communicator) -> tuple[Channel, Any]:
    """Return a communicator's channel and its team. The first call for each is collective."""
    if not hasattr(comm, "Split_type"):
        raise TypeError(f"comm is a {type(comm).__name__}; expected a communicator of mpi4py")
    if comm.Get_attr(_key()) is None:
        channel = Channel(comm)
        comm.Set_attr(_key(), (channel, _core.team.Team.make(channel, channel.place)))
    channel, team = comm.Get_attr(_key())
    return channel, team


def team_of(comm: Communicator | None) -> Any:  # noqa: ANN401
    """Return the team of a communicator, or of this process alone."""
    return _core.team.Team() if comm is None else channel_of(comm)[1]


def cpu(comm: Communicator | None) -> Executor:
    """Return a CPU executor with this rank's share of its machine's cores."""
    if comm is None:
        return Executor.cpu()
    share = (os.cpu_count() or 1) // channel_of(comm)[0].place[3]
    return Executor.cpu(max(1, min(share, len(os.sched_getaffinity(0)))))


def together(comm: Communicator, work: Callable[[], _Result]) -> _Result:
    """Return `work()`. If it raises on any rank, this raises on all, and no rank is left waiting.

    The library's exceptions are the same on all ranks. Any other is an `Error` on the rest.
    """
    result: _Result = team_of(comm).together(work)
    return result


def collective(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a call fail on all ranks or on none. `comm` is its keyword, or its object's `_comm`."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        work = functools.partial(function, *arguments, **keywords)
        comm = keywords.get("comm", getattr(arguments[0], "_comm", None) if arguments else None)
        return work() if comm is None else together(comm, work)

    return call
