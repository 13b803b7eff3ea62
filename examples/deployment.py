"""Run each local controller of the power areas in a process of its own.

A controller has one pipe to its own area's sensors and actuator, and one to each neighbour. The
main process plays the plant. Its trajectory is checked against the lumped closed loop.
"""

import multiprocessing
from contextlib import ExitStack, closing

import numpy as np

SAMPLES = 300
TIMEOUT = 60  # seconds to wait for any message, which includes a process's start


def receive(pipe, sender):
    """The next message, or an error that names who did not send it."""
    if not pipe.poll(TIMEOUT):
        raise TimeoutError(f"{sender} sent nothing for {TIMEOUT} s")
    try:
        return pipe.recv()
    except EOFError:
        raise ConnectionError(f"{sender} has stopped") from None


def local_controller(A, B, C, D, plant, outgoing, incoming):
    """Run ``[ξ⁺; o; u] = [A B; C D] [ξ; s; y]``. This needs nothing but NumPy.

    `outgoing` has (pipe, width) for each receiver, and `incoming` (pipe, name) for each sender,
    both by ascending neighbour.
    """
    xi, sent = np.zeros(len(A)), sum(width for _, width in outgoing)
    while (y := receive(plant, "the plant")) is not None:
        # Loop-free: o does not depend on s, so every node can send before it listens.
        o = C[:sent] @ xi + D[:sent, -len(y) :] @ y
        for pipe, width in outgoing:
            pipe.send(o[:width])
            o = o[width:]
        inputs = np.concatenate([*(receive(pipe, name) for pipe, name in incoming), y])
        plant.send(C[sent:] @ xi + D[sent:] @ inputs)
        xi = A @ xi + B @ inputs


def stop(process):
    """Wait briefly for a process to end by itself, then end it."""
    process.join(2)
    process.terminate()
    process.join()


def start_controllers(K, cleanup):
    """Start one process a node, and return the plant's ends of their pipes."""
    context, widths = multiprocessing.get_context("spawn"), K.widths.toarray()
    links = {(i, j): context.Pipe(duplex=False) for i, j in np.argwhere(widths).tolist()}
    pipes = []
    for node, local in enumerate(K.subsystems):
        outgoing = [(end, widths[i, j]) for (i, j), (_, end) in links.items() if j == node]
        incoming = [(end, f"controller {j}") for (i, j), (end, _) in links.items() if i == node]
        ours, theirs = context.Pipe()
        # A StateSpace cannot be pickled, so the process gets its matrices.
        arguments = (local.A, local.B, local.C, local.D, theirs, outgoing, incoming)
        process = context.Process(target=local_controller, args=arguments)
        process.start()
        cleanup.callback(stop, process)
        pipes.append(cleanup.enter_context(closing(ours)))
        # With our copies closed, a process that dies is noticed at once.
        for end in theirs, *(end for end, _ in outgoing + incoming):
            end.close()
    return pipes


def run_deployed(net, K, d):
    """The plant's z under the disturbances d, with one row a signal and one column a sample."""
    x, z = np.zeros(net.nstates), []
    with ExitStack() as cleanup:
        pipes = start_controllers(K, cleanup)
        for now in d.T:
            # The areas have equally many sensors, and none that u reaches directly.
            y = net.output(0, x, np.append(now, np.zeros(net.ncon)))[-net.nmeas :]
            for pipe, own in zip(pipes, np.split(y, net.nnodes), strict=True):
                pipe.send(own)
            u = [receive(pipe, f"controller {node}") for node, pipe in enumerate(pipes)]
            inputs = np.concatenate([now, *u])
            z.append(net.output(0, x, inputs)[: -net.nmeas])
            x = net.dynamics(0, x, inputs)
        for pipe in pipes:
            pipe.send(None)
    return np.transpose(z)


def main():
    # Imported here, since each new process imports this file and needs no toolbox.
    import control as ct

    import control_dist as cd

    net = cd.models.power_areas(4)
    K = cd.h2syn(net, loop_free=True)
    closed = net.lft(K)
    d = np.random.default_rng(0).standard_normal((closed.ninputs, SAMPLES))

    deployed = run_deployed(net, K, d)
    lumped = ct.forced_response(closed, inputs=d).outputs
    difference = np.abs(deployed - lumped).max() / np.abs(lumped).max()
    print(f"{K.nnodes} processes ran {SAMPLES} samples over {K.adjacency.nnz} one-way links.")
    print(f"Largest difference from the lumped simulation, over its peak: {difference:.1e}")
    if not difference < 1e-8:
        raise SystemExit("The trajectories differ.")


if __name__ == "__main__":
    main()
